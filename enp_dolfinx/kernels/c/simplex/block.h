/* A block on simplices, as a dense matrix for each cell and for each of its neighbours.
 * All are stored column by column.
 */
#define COUPLING_SIZE (DOFS * DOFS)
typedef double coupling_entry;

INLINE void take_residual(const double *dofs, double *out) { FOR(i, DOFS) out[i] = dofs[i]; }
INLINE void add_solution(const double *in, double *dofs) { FOR(i, DOFS) dofs[i] += in[i]; }

INLINE const double *in_the_cell(int slot, long q) { return FIELD_IN_CELL + (slot * POINTS + q) * DOFS; }
INLINE const double *on_a_side(int slot, long q) { return FIELD_ON_SIDE + (slot * FACET_POINTS + q) * DOFS; }

/* A matrix as a sum of products of a column of `tests` with a row of `trials`. */
#define PADDED ((DOFS + 3) / 4 * 4)
typedef struct {
  long count;
  double tests[SLOTS * POINTS][PADDED], trials[SLOTS * POINTS][PADDED];
} terms;

INLINE void add_scaled(double factor, const double *in, double *out) { FOR(i, DOFS) out[i] += factor * in[i]; }

INLINE long new_term(terms *t) {
  memset(t->tests[t->count], 0, sizeof t->tests[0]), memset(t->trials[t->count], 0, sizeof t->trials[0]);
  return t->count++;
}

static void add_terms(const terms *t, const short *rows, const short *columns, double block[DOFS][DOFS]) {
  FOR(j, DOFS) {
    double column[PADDED] = {0};
    FOR(k, t->count) FOR(i, PADDED) column[i] += t->tests[k][i] * t->trials[k][j];
    FOR(i, DOFS) block[columns[j]][rows[i]] += column[i];
  }
}

/* What the cell's own integrals and the boundary's add. */
static void cell_block(const source *s, long cell, double block[DOFS][DOFS]) {
  terms t;
  t.count = 0;
  FOR(q, POINTS) FOR(test, SLOTS) {
    const long k = new_term(&t);
    add_scaled(1, in_the_cell(test, q), t.tests[k]);
    FOR(trial, SLOTS) add_scaled(in_cell(s, cell, q, test, trial), in_the_cell(trial, q), t.trials[k]);
  }
  add_terms(&t, DOF_AT, DOF_AT, block);
  add_boundary(s, cell, block);
}

/* Between continuous functions, the facets' terms cancel, and these blocks are all there is. */
void cell_blocks(const source *s, double (*blocks)[DOFS][DOFS]) {
  FOR(cell, s->mesh->owned) cell_block(s, cell, blocks[cell]);
}

/* Some basis functions have a negative integral, so their row sums take a sink for a source. This
 * shares each point's sinks out by the functions' sizes instead. */
void lump_sinks(const source *s, double *row_sums) {
  FOR(cell, s->mesh->owned) FOR(q, POINTS) {
    const double *values = in_the_cell(0, q), sink = in_cell(s, cell, q, 0, 0);
    double total = 0;
    FOR(i, DOFS) total += fabs(values[i]);
    FOR(i, DOFS) row_sums[s->mesh->first_dof[cell] + DOF_AT[i]] += sink * (fabs(values[i]) / total - values[i]);
  }
}

/* Sweeps turn unstable if the couplings on the `unsolved` sides are lumped here, as they are on
 * tensor cells. */
static void own_block(const source *s, long cell, int unsolved, double block[DOFS][DOFS]) {
  cell_block(s, cell, block);
  if (s->inside->facet_size) FOR(side, SIDES) {
    terms t;
    t.count = 0;
    FOR(q, FACET_POINTS) {
      const long flux = new_term(&t), jump = new_term(&t);
      add_scaled(1, on_a_side(0, q), t.tests[flux]), add_scaled(1, on_a_side(0, q), t.trials[jump]);
      FOR(slot, SLOTS) add_scaled(in_flux(s, cell, side, q, slot), on_a_side(slot, q), t.trials[flux]);
      FOR(i, DIM)
          add_scaled(on_side(s, cell, side, q, s->inside->facet_places[(1 + i) * SLOTS]), on_a_side(1 + i, q), t.tests[jump]);
    }
    add_terms(&t, FIELD_ORDER[side * TURNS], FIELD_ORDER[side * TURNS], block);
  }
}

static void store_coupling(const source *s, long cell, int side, double *coupling) {
  const long at = cell * SIDES + side;
  terms t;
  t.count = 0;
  FOR(q, FACET_POINTS) {
    const long flux = new_term(&t), jump = new_term(&t), there = TURNED[s->mesh->turn[at]][q];
    add_scaled(-1, on_a_side(0, q), t.tests[flux]), add_scaled(1, on_a_side(0, there), t.trials[jump]);
    FOR(slot, SLOTS) add_scaled(in_flux_beyond(s, cell, side, q, slot), on_a_side(slot, there), t.trials[flux]);
    FOR(i, DIM) add_scaled(on_side(s, cell, side, q, s->inside->across_places[i]), on_a_side(1 + i, q), t.tests[jump]);
  }
  memset(coupling, 0, COUPLING_SIZE * sizeof(double));
  add_terms(&t, FIELD_ORDER[side * TURNS], FIELD_ORDER[s->mesh->side[at] * TURNS], (void *)coupling);
}

/* Takes the neighbour's solution x into account in the residual r. */
INLINE void couple(const double *coupling, int side, int other_side, int turn, const double *x,
                   double *r) {
  double sum[DOFS] = {0};
  FOR(j, DOFS) FOR(i, DOFS) sum[i] += coupling[j * DOFS + i] * x[j];
  FOR(i, DOFS) r[i] -= sum[i];
}

/* The transpose: x is in the cell whose coupling it is, and r in its neighbour. */
static void couple_transposed(const double *coupling, int side, int other_side, int turn,
                              const double *x, double *r) {
  FOR(j, DOFS) r[j] -= dot(DOFS, coupling + j * DOFS, x);
}
