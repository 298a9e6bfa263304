/* Intervals, triangles and tetrahedra, by small dense tables. Side s lies opposite vertex s. */

/* Multiplies by matrix[rows][columns], or by its transpose if the `mode` is TRANSPOSED. Only the
 * transpose can ADD to the output. The vector of length `columns` stays in registers. */
INLINE void multiply(int rows, int columns, const double *matrix, int mode, const vec *in,
                     vec *out) {
  vec registers[columns];
  if (mode & TRANSPOSED) {
    UNROLLED(c, columns) registers[c] = mode & ADD ? out[c] : (vec){0};
    NOT_UNROLLED(r, rows) {
      UNROLLED(c, columns) registers[c] += matrix[r * columns + c] * in[r];
    }
    UNROLLED(c, columns) out[c] = registers[c];
    return;
  }
  UNROLLED(c, columns) registers[c] = in[c];
  UNROLLED_BY_2(r, rows) {
    vec sum = matrix[r * columns] * registers[0];
    UNROLLED(c, columns) {
      if (c != 0) sum += matrix[r * columns + c] * registers[c];
    }
    out[r] = sum;
  }
}
