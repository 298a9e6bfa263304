/* What the functions that pointwise.py generates read, and the functions that they call. */

/* All that an integrand depends on, at the points of a batch of cells or of one side of each. */
typedef struct {
  Slots x[DIM];                               /* the coordinates */
  Slots u[FIELDS + AUXILIARY_FIELDS];         /* the unknowns, and then the auxiliary fields */
  vec presampled[PRESAMPLED + 1][POINTS + 1]; /* from FFCx; C has no empty arrays, hence + 1 */
} Samples;

/* `neighbour` is null inside a cell. `weights` has the point q's weight in each quadrature rule. */
#define POINTWISE_INPUTS \
  const Samples *here, const Samples *neighbour, const double *constants, long q, \
      const double *weights

/* The result of comparing two `vec`s. A lane has all its bits set where the comparison holds. */
typedef long long mask __attribute__((vector_size(sizeof(double) * LANES)));

/* Returns `a` in every lane. */
INLINE vec broadcast(double a) { return a - (vec){0}; }

/* Returns `a` in the lanes where the mask is set, and `b` in the others. */
INLINE vec blend(mask takes_a, vec a, vec b) {
  return (vec)((takes_a & (mask)a) | (~takes_a & (mask)b));
}

/* The operations of scalars.py. A condition is 1 where it holds, and 0 elsewhere. */
INLINE vec v_select(vec condition, vec a, vec b) { return blend(condition != broadcast(0), a, b); }
INLINE vec v_less(vec a, vec b) { return blend(a < b, broadcast(1), broadcast(0)); }
INLINE vec v_equal(vec a, vec b) { return blend(a == b, broadcast(1), broadcast(0)); }
INLINE vec v_min(vec a, vec b) { return blend(a < b, a, b); }
INLINE vec v_max(vec a, vec b) { return blend(a > b, a, b); }
INLINE vec v_abs(vec a) { return blend(a < broadcast(0), -a, a); }
INLINE vec v_frozen(vec a) { return a; }
INLINE vec v_reciprocal(vec a) { return 1 / a; }

/* Defines v_f, which applies the C library's function f to each lane. */
#define LANE_BY_LANE(f) \
  static inline vec v_##f(vec a) { \
    FOR(lane, LANES) a[lane] = f(a[lane]); \
    return a; \
  }
LANE_BY_LANE(sqrt)
LANE_BY_LANE(exp)
LANE_BY_LANE(log)
LANE_BY_LANE(erf)
LANE_BY_LANE(sin)
LANE_BY_LANE(cos)
LANE_BY_LANE(tan)
LANE_BY_LANE(sinh)
LANE_BY_LANE(cosh)
LANE_BY_LANE(tanh)
LANE_BY_LANE(asin)
LANE_BY_LANE(acos)
LANE_BY_LANE(atan)

static inline vec v_atan2(vec a, vec b) {
  FOR(lane, LANES) a[lane] = atan2(a[lane], b[lane]);
  return a;
}

/* Exponents are known only at run time, and most are 2. */
static __attribute__((noinline, unused)) vec v_pow(vec a, vec b) {
  FOR(lane, LANES) a[lane] = b[lane] == 2 ? a[lane] * a[lane] : pow(a[lane], b[lane]);
  return a;
}
