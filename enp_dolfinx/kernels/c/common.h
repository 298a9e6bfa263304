/* What all kernels share. Generated constants and tables come before this file. */
#include <math.h>
#include <stdbool.h>
#include <stdint.h>
#include <string.h>

#define INLINE static inline __attribute__((always_inline))
#define FOR(i, count) for (long i = 0; i < (count); i++)
#define UNROLLED(i, count) _Pragma("GCC unroll 16") for (int i = 0; i < (count); i++)
#define MIN(a, b) ((a) < (b) ? (a) : (b))
#define MAX(a, b) ((a) > (b) ? (a) : (b))

/* In four partial sums, as the compiler may not reorder one. */
INLINE double dot(long count, const double *a, const double *b) {
  double sums[4] = {0};
  FOR(i, count / 4) FOR(lane, 4) sums[lane] += a[4 * i + lane] * b[4 * i + lane];
  FOR(i, count % 4) sums[i] += a[count / 4 * 4 + i] * b[count / 4 * 4 + i];
  return (sums[0] + sums[1]) + (sums[2] + sums[3]);
}

/* As in neighbours.py. The last three have an entry for each side of each cell. */
typedef struct {
  long count, owned;
  const int32_t *first_dof, *cell;
  const uint8_t *side, *turn;
} neighbours;

/* The entries that boundary integrals add to a block, in order of their rows. */
typedef struct {
  long count;
  int32_t *rows, *columns;
  double *values;
} entries;
