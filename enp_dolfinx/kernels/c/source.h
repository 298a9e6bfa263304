/* Reads one block of the Jacobian from its stored coefficients, times a sign, one cell at a time. */
typedef struct {
  const STORED *coefficients;
  long cell_size, facet_size;
  const int32_t *cell_places, *facet_places, *across_places; /* as in pointwise.Pattern */
} interior;

typedef struct {
  const neighbours *mesh;
  const interior *inside;
  const entries *boundary;
  long sign;
} source;

INLINE double stored(const source *s, long cell, long offset, int place) {
  const long batch_size = POINTS * s->inside->cell_size + SIDES * FACET_POINTS * s->inside->facet_size;
  const STORED *at = s->inside->coefficients + (cell / LANES * batch_size + offset) * LANES + cell % LANES;
  return place == 0 ? 0 : s->sign * (place > 0 ? at[(place - 1) * LANES] : -at[(-place - 1) * LANES]);
}

INLINE double in_cell(const source *s, long cell, long q, int test, int trial) {
  return stored(s, cell, q * s->inside->cell_size, s->inside->cell_places[test * SLOTS + trial]);
}

INLINE double on_side(const source *s, long cell, int side, long q, int place) {
  return stored(s, cell, POINTS * s->inside->cell_size + (side * FACET_POINTS + q) * s->inside->facet_size, place);
}

/* What multiplies a slot in the flux out of a cell. */
INLINE double in_flux(const source *s, long cell, int side, long q, int slot) {
  return on_side(s, cell, side, q, s->inside->facet_places[slot]);
}

INLINE double in_flux_beyond(const source *s, long cell, int side, long q, int slot) {
  const long at = cell * SIDES + side;
  return in_flux(s, s->mesh->cell[at], s->mesh->side[at], TURNED[s->mesh->turn[at]][q], slot);
}

static double inflow(const source *s, long cell, int side) {
  double sum = 0;
  FOR(q, FACET_POINTS) sum += in_flux_beyond(s, cell, side, q, 0);
  return sum;
}

/* Adds what the boundary brings to a cell's own block, column by column. Returns whether it brings any. */
static bool add_boundary(const source *s, long cell, double block[DOFS][DOFS]) {
  const entries *b = s->boundary;
  const long first = s->mesh->first_dof[cell];
  long start = 0, k;
  for (long end = b->count; start < end;) {
    k = (start + end) / 2;
    if (b->rows[k] < first) start = k + 1; else end = k;
  }
  for (k = start; k < b->count && b->rows[k] < first + DOFS; k++)
    block[b->columns[k] - first][b->rows[k] - first] += s->sign * b->values[k];
  return k > start;
}
