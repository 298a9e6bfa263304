/* Quadrilaterals and hexahedra, by sum factorisation. */
#ifndef G
#define G N
#endif
#define WIDEST MAX(N, G)
#define MOST_POINTS (WIDEST * WIDEST * (DIM == 3 ? WIDEST : 1))

INLINE long power(long base, int exponent) {
  return exponent == 0 ? 1 : exponent == 1 ? base : exponent == 2 ? base * base : base * base * base;
}

/* The first point of the line along `axis` that ends in point q of a facet. */
INLINE long line_start(int axis, long q) {
  const long stride = power(N, axis);
  return q % stride + q / stride * stride * N;
}

/* Multiplies by a matrix along the middle axis of in[after][columns][before].
 * Do not add `restrict`: GCC 12 then gives wrong results once `transform` is unrolled. */
INLINE void contract(int rows, int columns, const double *matrix, int how, long before, long after,
                     const vec *in, vec *out) {
  _Pragma("GCC unroll 4") FOR(k, after) _Pragma("GCC unroll 4") FOR(i, before) {
    vec line[WIDEST];
    UNROLLED(c, columns) line[c] = in[(k * columns + c) * before + i];
    UNROLLED(r, rows) {
      vec *target = &out[(k * rows + r) * before + i];
      vec sum = matrix[how & TRANSPOSED ? r : r * columns] * line[0];
      if (how & ADD) sum += *target;
      UNROLLED(c, columns) if (c) sum += matrix[how & TRANSPOSED ? c * rows + r : r * columns + c] * line[c];
      *target = sum;
    }
  }
}

/* Multiplies along each of `dim` axes: by `special` along `special_axis`, else by `matrix`. */
INLINE void transform(int dim, int rows, int columns, const double *matrix, const double *special,
                      int special_axis, int how, const vec *in, vec *out) {
  vec work[2][MOST_POINTS];
  UNROLLED(axis, dim) {
    const bool last = axis == dim - 1;
    contract(rows, columns, axis == special_axis ? special : matrix, last ? how : how & ~ADD,
             power(rows, axis), power(columns, dim - 1 - axis), axis ? work[(axis + 1) % 2] : in,
             last ? out : work[axis % 2]);
  }
}

INLINE void change_basis(const double *matrix, int how, const vec *in, vec *out) {
  transform(DIM, N, N, matrix, matrix, -1, how, in, out);
}

/* The derivative along an axis of values at the Gauss points of a cell or a facet. */
INLINE void differentiate(int dim, int axis, int how, const vec *in, vec *out) {
  contract(N, N, GAUSS_SLOPES, how, power(N, axis), power(N, dim - 1 - axis), in, out);
}

/* From a cell's Gauss points to the value and the outward derivative on one side. */
INLINE void trace(int side, const vec *in, vec *value, vec *slope) {
  const long before = power(N, side / 2), after = FACET_POINTS / before;
  contract(1, N, END_VALUES[side % 2], PLAIN, before, after, in, value);
  contract(1, N, OUTWARD_SLOPES[side % 2], PLAIN, before, after, in, slope);
}

/* The transpose of `trace`, added to `out`. */
INLINE void lift(int side, const vec *value, const vec *slope, vec *out) {
  const long before = power(N, side / 2);
  _Pragma("GCC unroll 4") FOR(k, FACET_POINTS / before) _Pragma("GCC unroll 4") FOR(i, before) {
    const vec v = value[k * before + i], s = slope[k * before + i];
    UNROLLED(j, N) {
      vec *target = &out[(k * N + j) * before + i];
      *target = *target + END_VALUES[side % 2][j] * v + OUTWARD_SLOPES[side % 2][j] * s;
    }
  }
}
