/* Pairs each free row of a symmetric matrix with the free neighbour that suits it best.
 *
 * A smoother has to deal with the difference within a pair. That is easy if their coupling is
 * large beside `sizes`, the diagonal entries that they stand for.
 * `partner` is -1 for a free row. Columns count from this rank's first row.
 */
void pair_up(long rows, const int64_t *starts, const int64_t *columns, const double *values,
             const double *sizes, const double *least_quality, int32_t *partner) {
  FOR(i, rows) {
    if (partner[i] >= 0) continue;
    long best = i;
    double best_quality = *least_quality, strongest = 0;
    for (long k = starts[i]; k < starts[i + 1]; k++) strongest = MAX(strongest, -values[k]);
    for (long k = starts[i]; k < starts[i + 1]; k++) {
      const long j = columns[k];
      if (j < 0 || j == i || j >= rows || partner[j] >= 0 || -values[k] < 0.25 * strongest) continue;
      const double quality = -values[k] * (1 / sizes[i] + 1 / sizes[j]);
      if (quality > best_quality) best = j, best_quality = 1.01 * quality; /* ties go to the first */
    }
    partner[i] = best, partner[best] = i;
  }
}
