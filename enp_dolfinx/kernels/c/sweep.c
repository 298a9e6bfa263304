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

/* Gauss-Jordan elimination in place, with partial pivoting. It works on a panel of columns, and
 * then passes over the others once for the whole panel, which a large block needs to be fast. */
#define PANEL (SIZE < 16 ? SIZE : 8)

INLINE void swap(double *a, double *b, long count) {
  FOR(i, count) {
    const double kept = a[i];
    a[i] = b[i], b[i] = kept;
  }
}

static void invert(double a[SIZE][SIZE]) {
  int pivots[SIZE];
  for (long first = 0; first < SIZE; first += PANEL) {
    const long width = MIN(PANEL, SIZE - first);
    double panel[SIZE][PANEL], rows[PANEL][SIZE], pivot_row[PANEL];
    FOR(i, SIZE) FOR(j, PANEL) panel[i][j] = j < width ? a[i][first + j] : 0;
    FOR(j, width) {
      const long k = first + j;
      long best = k;
      for (long i = k + 1; i < SIZE; i++) if (fabs(panel[i][j]) > 4 * fabs(panel[best][j])) best = i;
      if ((pivots[k] = best) != k) swap(panel[k], panel[best], PANEL), swap(a[k], a[best], SIZE);
      const double scale = 1 / panel[k][j];
      double others[PANEL]; /* column j starts afresh, as that of the inverse */
      FOR(m, PANEL) others[m] = m != j, pivot_row[m] = scale * (m == j ? 1 : panel[k][m]);
      FOR(i, SIZE) {
        const double factor = panel[i][j];
        FOR(m, PANEL) panel[i][m] = others[m] * panel[i][m] - factor * pivot_row[m];
      }
      memcpy(panel[k], pivot_row, sizeof pivot_row);
    }
    if (PANEL < SIZE) {
      memset(rows, 0, sizeof rows);
      FOR(j, width) swap(rows[j], a[first + j], SIZE);
      FOR(i, SIZE) FOR(m, SIZE) {
        double sum = a[i][m];
        UNROLLED(j, PANEL) sum += panel[i][j] * rows[j][m];
        a[i][m] = sum;
      }
    }
    FOR(i, SIZE) FOR(j, width) a[i][first + j] = panel[i][j];
  }
  for (long k = SIZE - 1; k >= 0; k--) if (pivots[k] != k) FOR(i, SIZE) swap(&a[i][k], &a[i][pivots[k]], 1);
}

/* Eliminates the cell before `f` on its line. */
static void eliminate(factors *f) {
  const factors *before = f - 1;
  const int side = before->next;
  FOR(j, SIZE) {
    double unit[DOFS] = {0}, r[SIZE] = {0}, x[SIZE] = {0};
    unit[j % DOFS] = -1;
    FOR(k, LINKS) if (LINK_COLUMNS[k] == j / DOFS)
        couple(before->couplings[k][side], side, before->other_side[side], before->turn[side], unit, r + LINK_ROWS[k] * DOFS);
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

/* Takes the solution x of the cell `f` into account in the transposed residual r beyond its side. */
static void give_to(const factors *f, int side, const double *x, double *r) {
  FOR(k, LINKS) couple_transposed(f->couplings[k][side], side, f->other_side[side], f->turn[side],
                                  x + LINK_ROWS[k] * DOFS, r + LINK_COLUMNS[k] * DOFS);
}

/* The transpose of `sweep`, with the same factors. It visits the lines upwind. */
void sweep_transposed(const sweeper *w, const double *r, double *x) {
  const int32_t *first_dof = w->mesh->first_dof;
  const long length = w->mesh->owned * DOFS;
  for (long line = w->lines - 1; line >= 0; line--) {
    const long start = w->starts[line], end = w->starts[line + 1];
    double residual[SIZE];
    for (long at = start; at < end; at++) {
      const factors *f = &w->cells[at];
      FOR(k, FIELDS) take_residual(r + k * length + first_dof[w->order[at]], residual + k * DOFS);
      FOR(side, SIDES) {
        const long other = f->beyond[side];
        if (other >= end || (other == at - 1 && at > start))
          give_to(&w->cells[other], f->other_side[side], w->solution[other], residual);
      }
      FOR(j, SIZE) w->solution[at][j] = dot(SIZE, f->inverse[j], residual);
    }
    for (long at = end - 1; at >= start; at--) {
      if (at < end - 1) {
        const factors *f = &w->cells[at];
        memset(residual, 0, sizeof residual);
        give_to(f + 1, f[1].previous, w->solution[at + 1], residual);
        FOR(j, SIZE) w->solution[at][j] += dot(SIZE, f->inverse[j], residual);
      }
      FOR(k, FIELDS) add_solution(w->solution[at] + k * DOFS, x + k * length + first_dof[w->order[at]]);
    }
  }
}
