/* The boundary's share of a product with the Jacobian. */

/* Adds sign * matrix * x to y. */
void add_product(const SparseEntries *matrix, const double *x, double *y, long sign) {
  long k = 0;
  while (k < matrix->count) {
    const long row = matrix->rows[k];
    double sum = 0;
    for (; k < matrix->count && matrix->rows[k] == row; k++) {
      sum += matrix->values[k] * x[matrix->columns[k]];
    }
    y[row] += sign * sum;
  }
}

/* Adds sign * transpose(matrix) * x to y. */
void add_transposed_product(const SparseEntries *matrix, const double *x, double *y, long sign) {
  FOR(k, matrix->count) y[matrix->columns[k]] += sign * matrix->values[k] * x[matrix->rows[k]];
}

/* Copies one block's nonzero entries from a tile. Each entry of the tile has `stride` values, one
 * for each of its blocks, and this block's is at `offset` among them. */
void copy_nonzeros(const SparseEntries *tile, long offset, long stride, SparseEntries *out) {
  out->count = 0;
  FOR(k, tile->count) {
    const double value = tile->values[offset + k * stride];
    if (value == 0) continue;
    out->rows[out->count] = tile->rows[k];
    out->columns[out->count] = tile->columns[k];
    out->values[out->count++] = value;
  }
}
