/* What all kernels share. Generated constants and tables come before this file.
 * The docstring of the package `kernels` defines a batch, a side, a slot and the like. */
#include <math.h>
#include <stdbool.h>
#include <stdint.h>
#include <string.h>

#define INLINE static inline __attribute__((always_inline))
#define MIN(a, b) ((a) < (b) ? (a) : (b))
#define MAX(a, b) ((a) > (b) ? (a) : (b))

/* Loops of i from 0 to count - 1. They differ in how far the compiler is told to unroll them. */
#define FOR(i, count) for (long i = 0; i < (count); i++)
#define NOT_UNROLLED(i, count) _Pragma("GCC unroll 1") FOR(i, count)
#define UNROLLED_BY_2(i, count) _Pragma("GCC unroll 2") FOR(i, count)
#define UNROLLED_BY_4(i, count) _Pragma("GCC unroll 4") FOR(i, count)
#define UNROLLED(i, count) _Pragma("GCC unroll 16") for (int i = 0; i < (count); i++)

/* Returns the dot product. It keeps four partial sums, as the compiler may not reorder one. */
INLINE double dot(long count, const double *a, const double *b) {
  double sums[4] = {0};
  FOR(i, count / 4) {
    FOR(lane, 4) sums[lane] += a[4 * i + lane] * b[4 * i + lane];
  }
  FOR(i, count % 4) sums[i] += a[count / 4 * 4 + i] * b[count / 4 * 4 + i];
  return (sums[0] + sums[1]) + (sums[2] + sums[3]);
}

/* How this rank's cells meet, from neighbours.py. The owned cells come first, and then ghosts. */
typedef struct {
  long cell_count;
  long owned_count;
  const int32_t *first_dof; /* by cell; the cell's other degrees of freedom follow it */
  /* These three are indexed by cell * SIDES + side. */
  const int32_t *neighbour;      /* the cell beyond the side, or -1 */
  const uint8_t *neighbour_side; /* that cell's number for the side */
  const uint8_t *orientation;    /* the row of MATCHING_POINT that leads to that cell's points */
} Neighbours;

/* The entries that boundary integrals add to a block, in order of their rows. */
typedef struct {
  long count;
  int32_t *rows;
  int32_t *columns;
  double *values;
} SparseEntries;
