/* Intervals, triangles and tetrahedra, by small dense tables. */

/* Multiplies by matrix[rows][columns], or by its transpose. The sums stay in registers. */
INLINE void multiply(int rows, int columns, const double *matrix, int how, const vec *in, vec *out) {
  vec held[columns];
  if (how & TRANSPOSED) {
    UNROLLED(c, columns) held[c] = how & ADD ? out[c] : (vec){0};
    _Pragma("GCC unroll 1") FOR(r, rows) UNROLLED(c, columns) held[c] += matrix[r * columns + c] * in[r];
    UNROLLED(c, columns) out[c] = held[c];
    return;
  }
  UNROLLED(c, columns) held[c] = in[c];
  _Pragma("GCC unroll 2") FOR(r, rows) {
    vec sum = matrix[r * columns] * held[0];
    UNROLLED(c, columns) if (c) sum += matrix[r * columns + c] * held[c];
    out[r] = sum;
  }
}
