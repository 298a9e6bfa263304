/* What the generated pointwise functions read, and the functions that they call. */

typedef struct {
  slots x[DIM], u[FIELDS + KNOWN];
  vec given[GIVEN + 1][POINTS + 1];
} samples;

#define AT_POINT \
  const samples *own, const samples *other, const double *constants, \
      long q, const double *weights

typedef long long mask __attribute__((vector_size(8 * LANES)));

INLINE vec splat(double a) { return a - (vec){0}; }
INLINE vec blend(mask chosen, vec a, vec b) { return (vec)((chosen & (mask)a) | (~chosen & (mask)b)); }
INLINE vec v_select(vec condition, vec a, vec b) { return blend(condition != splat(0), a, b); }
INLINE vec v_less(vec a, vec b) { return blend(a < b, splat(1), splat(0)); }
INLINE vec v_equal(vec a, vec b) { return blend(a == b, splat(1), splat(0)); }
INLINE vec v_min(vec a, vec b) { return blend(a < b, a, b); }
INLINE vec v_max(vec a, vec b) { return blend(a > b, a, b); }
INLINE vec v_abs(vec a) { return blend(a < splat(0), -a, a); }
INLINE vec v_reciprocal(vec a) { return 1 / a; }

#define LANE_BY_LANE(f) \
  static inline vec v_##f(vec a) { \
    FOR(lane, LANES) a[lane] = f(a[lane]); \
    return a; \
  }
LANE_BY_LANE(sqrt) LANE_BY_LANE(exp) LANE_BY_LANE(log) LANE_BY_LANE(erf)
LANE_BY_LANE(sin) LANE_BY_LANE(cos) LANE_BY_LANE(tan)
LANE_BY_LANE(sinh) LANE_BY_LANE(cosh) LANE_BY_LANE(tanh)
LANE_BY_LANE(asin) LANE_BY_LANE(acos) LANE_BY_LANE(atan)

static inline vec v_atan2(vec a, vec b) {
  FOR(lane, LANES) a[lane] = atan2(a[lane], b[lane]);
  return a;
}

/* Exponents are known only at run time, and most are 2. */
static inline vec v_pow(vec a, vec b) {
  FOR(lane, LANES) a[lane] = b[lane] == 2 ? a[lane] * a[lane] : pow(a[lane], b[lane]);
  return a;
}
