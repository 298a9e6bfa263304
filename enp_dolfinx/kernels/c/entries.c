/* The boundary's share of a product with the Jacobian. */
void add_product(const entries *matrix, const double *x, double *y, long sign) {
  for (long k = 0; k < matrix->count;) {
    const long row = matrix->rows[k];
    double sum = 0;
    for (; k < matrix->count && matrix->rows[k] == row; k++)
      sum += matrix->values[k] * x[matrix->columns[k]];
    y[row] += sign * sum;
  }
}

void add_transposed_product(const entries *matrix, const double *x, double *y, long sign) {
  FOR(k, matrix->count) y[matrix->columns[k]] += sign * matrix->values[k] * x[matrix->rows[k]];
}

/* Keeps what is not zero of every `stride`-th value, from that at `offset` on. */
void compress(const entries *all, long offset, long stride, entries *out) {
  out->count = 0;
  FOR(k, all->count) {
    const double value = all->values[offset + k * stride];
    if (value == 0) continue;
    out->rows[out->count] = all->rows[k], out->columns[out->count] = all->columns[k];
    out->values[out->count++] = value;
  }
}
