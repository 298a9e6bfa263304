/* Gauss-Seidel over lines of cells, with an exact block-tridiagonal solve on each line.
 *
 * A block holds FIELDS coupled fields, which follow one another in a vector.
 * The factors are doubles. At an aspect ratio of 1e4, a line is singular in single precision.
 */
#define SIZE (FIELDS * DOFS)

/* How one field enters the equation of another. `part` is that times `sign`, which makes its
 * transport look like a diagonal block's. The first LINKS terms have any. */
typedef struct {
  long row, column, sign, is_penalised;
  const source *part;
} term;

typedef struct {
  int32_t beyond[SIDES]; /* positions in the order of the sweep, or -1 */
  uint8_t other_side[SIDES], turn[SIDES];
  uint8_t previous, next; /* the sides that lead along the line */
  coupling_entry couplings[LINKS][SIDES][COUPLING_SIZE];
  double inverse[SIZE][SIZE]; /* of the Schur complement, column by column */
} factors;

typedef struct {
  const neighbours *mesh;
  long lines;
  const int32_t *order, *starts;
  factors *cells;
  double (*solution)[SIZE];
} sweeper;

long factors_size(void) { return sizeof(factors) / sizeof(double); }

void inflows(const source *s, double *out) {
  FOR(cell, s->mesh->owned) FOR(side, SIDES)
      out[cell * SIDES + side] = s->mesh->cell[cell * SIDES + side] < 0 ? 0 : inflow(s, cell, side);
}

INLINE void take_from(const factors *f, int side, const double *x, double *r) {
  FOR(k, LINKS) couple(f->couplings[k][side], side, f->other_side[side], f->turn[side],
                       x + LINK_COLUMNS[k] * DOFS, r + LINK_ROWS[k] * DOFS);
}

INLINE void solve(const factors *f, const double *r, double *x) {
  double sum[SIZE] = {0};
  FOR(j, SIZE) FOR(i, SIZE) sum[i] += f->inverse[j][i] * r[j];
  FOR(i, SIZE) x[i] = sum[i];
}

/* Gauss-Jordan elimination in place, with partial pivoting. */
static void invert(double a[SIZE][SIZE]) {
  int pivots[SIZE];
  double pivot_row[SIZE];
  FOR(k, SIZE) {
    long best = k;
    for (long i = k + 1; i < SIZE; i++) if (fabs(a[i][k]) > 4 * fabs(a[best][k])) best = i;
    pivots[k] = best;
    memcpy(pivot_row, a[best], sizeof pivot_row);
    memmove(a[best], a[k], sizeof pivot_row);
    const double scale = 1 / pivot_row[k];
    FOR(j, SIZE) pivot_row[j] *= scale;
    FOR(i, SIZE) {
      const double factor = a[i][k];
      FOR(j, SIZE) a[i][j] -= factor * pivot_row[j];
      a[i][k] = -factor * scale;
    }
    memcpy(a[k], pivot_row, sizeof pivot_row);
    a[k][k] = scale;
  }
  for (long k = SIZE - 1; k >= 0; k--) if (pivots[k] != k) FOR(i, SIZE) {
    const double kept = a[i][k];
    a[i][k] = a[i][pivots[k]], a[i][pivots[k]] = kept;
  }
}

/* Eliminates the cell before `f` on its line. */
static void eliminate(factors *f) {
  const factors *before = f - 1;
  FOR(j, SIZE) {
    double unit[SIZE] = {0}, r[SIZE] = {0}, x[SIZE];
    unit[j] = -1;
    take_from(before, before->next, unit, r);
    memset(x, 0, sizeof x);
    FOR(k, SIZE) if (r[k] != 0) FOR(i, SIZE) x[i] += before->inverse[k][i] * r[k];
    take_from(f, f->previous, x, f->inverse[j]);
  }
}

static void fill(const term *const *terms, long cell, int unsolved, factors *f) {
  FOR(k, FIELDS * FIELDS) {
    const term *t = terms[k];
    double block[DOFS][DOFS] = {{0}};
    own_block(t->part, cell, t->is_penalised ? unsolved : 0, block);
    FOR(j, DOFS) FOR(i, DOFS)
        f->inverse[t->column * DOFS + j][t->row * DOFS + i] = t->sign * block[j][i];
    if (k < LINKS) FOR(side, SIDES) if (f->beyond[side] >= 0) {
      store_coupling(t->part, cell, side, f->couplings[k][side]);
      FOR(i, COUPLING_SIZE) f->couplings[k][side][i] *= t->sign;
    }
  }
}

void factorise(const sweeper *w, const term *const *terms, const int32_t *positions) {
  const neighbours *mesh = w->mesh;
  FOR(line, w->lines) for (long at = w->starts[line]; at < w->starts[line + 1]; at++) {
    factors *f = &w->cells[at];
    const long cell = w->order[at];
    int unsolved = 0;
    FOR(side, SIDES) {
      const long other = mesh->cell[cell * SIDES + side];
      f->beyond[side] = 0 <= other && other < mesh->owned ? positions[other] : -1;
      if (other >= mesh->owned || f->beyond[side] >= w->starts[line + 1]) unsolved |= 1 << side;
      if (f->beyond[side] < 0) continue;
      f->other_side[side] = mesh->side[cell * SIDES + side];
      f->turn[side] = mesh->turn[cell * SIDES + side];
      if (f->beyond[side] == at - 1) f->previous = side;
      if (f->beyond[side] == at + 1) f->next = side;
    }
    fill(terms, cell, unsolved, f);
    if (at > w->starts[line]) eliminate(f);
    invert(f->inverse);
  }
}

/* Adds to x the result of one sweep on the residual r. */
void sweep(const sweeper *w, const double *r, double *x) {
  const int32_t *first_dof = w->mesh->first_dof;
  const long length = w->mesh->owned * DOFS;
  FOR(line, w->lines) {
    const long start = w->starts[line], end = w->starts[line + 1];
    double residual[SIZE], change[SIZE];
    for (long at = start; at < end; at++) {
      const factors *f = &w->cells[at];
      if (at + 2 < w->mesh->owned) __builtin_prefetch(r + first_dof[w->order[at + 2]]);
      __builtin_prefetch(x + first_dof[w->order[at]], 1);
      FOR(k, FIELDS) take_residual(r + k * length + first_dof[w->order[at]], residual + k * DOFS);
      FOR(side, SIDES) {
        const long other = f->beyond[side];
        if (other >= 0 && (other < start || other == at - 1)) take_from(f, side, w->solution[other], residual);
      }
      solve(f, residual, w->solution[at]);
    }
    for (long at = end - 1; at >= start; at--) {
      if (at < end - 1) {
        const factors *f = &w->cells[at];
        memset(residual, 0, sizeof residual);
        take_from(f, f->next, w->solution[at + 1], residual);
        solve(f, residual, change);
        FOR(i, SIZE) w->solution[at][i] += change[i];
      }
      FOR(k, FIELDS) add_solution(w->solution[at] + k * DOFS, x + k * length + first_dof[w->order[at]]);
    }
  }
}
