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
