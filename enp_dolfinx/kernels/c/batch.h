/* A `vec` holds one number for each cell of a batch. A `kept` is one as the Jacobian stores it. */
#define SLOTS (1 + DIM)

#ifdef ONE_CELL
typedef double vec;
#else
typedef double vec __attribute__((vector_size(8 * LANES)));
typedef STORED kept __attribute__((vector_size(sizeof(STORED) * LANES)));

INLINE kept keep(vec a) { return __builtin_convertvector(a, kept); }

/* GCC 12 would split a __builtin_convertvector in this direction into halves. */
INLINE vec recall(const kept *a) {
  vec out;
  UNROLLED(lane, LANES) out[lane] = ((const STORED *)a)[lane];
  return out;
}
#endif

/* A function's value and reference derivatives at the points of a cell or of one side. The extra
 * point keeps the arrays from falling on the same lines of the cache. */
typedef vec slots[SLOTS][POINTS + 1];

enum { PLAIN = 0, TRANSPOSED = 1, ADD = 2 };
