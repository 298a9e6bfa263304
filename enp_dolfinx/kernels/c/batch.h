/* The types that hold a batch of cells. reference.py defines these beforehand:
 *
 *   DIM, SIDES, DOFS         a cell's dimension, and its counts of sides and degrees of freedom
 *   POINTS, FACET_POINTS     the counts of quadrature points in a cell, and on one side
 *   LANES                    the count of cells in a batch
 *   STORED_TYPE              float or double, for the Jacobian's coefficients
 *   DOF_AT[DOFS]             a cell's degrees of freedom, in the order that the kernels hold them
 *   MATCHING_POINT[ORIENTATIONS][FACET_POINTS]    the neighbour's number for each point of a side
 */
#define SLOTS (1 + DIM)

/* A `vec` holds one number for each cell of a batch. The smoother has no batches. */
#ifdef ONE_CELL_AT_A_TIME
typedef double vec;
#else
typedef double vec __attribute__((vector_size(sizeof(double) * LANES)));

/* A `vec` in the precision in which the Jacobian stores it. */
typedef STORED_TYPE stored_vec __attribute__((vector_size(sizeof(STORED_TYPE) * LANES)));

INLINE stored_vec to_stored(vec a) { return __builtin_convertvector(a, stored_vec); }

/* Goes lane by lane. GCC 12 would split a __builtin_convertvector in this direction into halves. */
INLINE vec from_stored(const stored_vec *a) {
  vec out;
  UNROLLED(lane, LANES) out[lane] = ((const STORED_TYPE *)a)[lane];
  return out;
}
#endif

/* A function's value and reference derivatives at the points of a cell or of one side. The extra
 * point keeps the arrays from falling on the same lines of the cache. */
typedef vec Slots[SLOTS][POINTS + 1];

/* The bits of a `mode`: whether to apply a table's transpose, and whether to add to the output. */
enum { PLAIN = 0, TRANSPOSED = 1, ADD = 2 };
