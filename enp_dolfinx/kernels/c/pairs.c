/* The pairing of rows by which algebraic multigrid coarsens. */
#define MIN_SHARE_OF_STRONGEST 0.25 /* a weaker coupling of a row makes no pair */
#define TIE_MARGIN 1.01             /* which a later partner must gain, so ties go to the first */

/* Pairs each free row of a symmetric matrix with the free neighbour that suits it best.
 *
 * A smoother has to deal with the difference within a pair. That is easy if their coupling is
 * large beside `sizes`, the diagonal entries that they stand for. This ratio is a pair's quality.
 *
 * The matrix is in compressed rows, and its columns count from this rank's first row.
 * `partner` is -1 for a free row. A row with no pair above `least_quality` is its own partner.
 */
void pair_up(long row_count, const int64_t *starts, const int64_t *columns, const double *values,
             const double *sizes, const double *least_quality, int32_t *partner) {
  FOR(i, row_count) {
    if (partner[i] >= 0) continue;
    long best_partner = i;
    double quality_to_beat = *least_quality;

    /* A coupling is a negative entry. */
    double strongest = 0;
    for (long k = starts[i]; k < starts[i + 1]; k++) strongest = MAX(strongest, -values[k]);

    for (long k = starts[i]; k < starts[i + 1]; k++) {
      const long j = columns[k];
      if (j < 0 || j == i || j >= row_count) continue; /* the diagonal, or another rank's row */
      if (partner[j] >= 0) continue;
      if (-values[k] < MIN_SHARE_OF_STRONGEST * strongest) continue;
      const double quality = -values[k] * (1 / sizes[i] + 1 / sizes[j]);
      if (quality > quality_to_beat) {
        best_partner = j;
        quality_to_beat = TIE_MARGIN * quality;
      }
    }
    partner[i] = best_partner;
    partner[best_partner] = i;
  }
}
