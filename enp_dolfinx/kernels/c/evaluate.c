/* The residual, and the Jacobian's coefficients, at the present state.
 *
 * Each cell works on all of its own sides, and reads its neighbours turned to match. So nothing
 * is added to another cell, and nothing has to be sent back to another rank.
 */
#define WHOLE_CELL (SIDES * TURNS) /* the row of an ORDER table that is not seen from a side */
#define SAMPLE_POINTS (POINTS + SIDES * FACET_POINTS)

typedef struct {
  const neighbours *mesh;
  const int32_t *geometry_nodes;
  const double *coordinates, *given, *constants;
  const double *const *fields;
  void *memory;
} state;

typedef struct {
  samples own, other;
  slots fluxes[FIELDS];
  vec residual[FIELDS][DOFS];
} workspace;

/* The cells of a batch, and the row of the ORDER tables by which each is read. */
typedef struct {
  long cell[LANES];
  int order[LANES];
} view;

long workspace_size(void) { return sizeof(workspace) / sizeof(double); }

static void sample_state(const state *s, const view *v, samples *out) {
  const bool on_facet = v->order[0] != WHOLE_CELL;
  const long points = on_facet ? FACET_POINTS : POINTS;
  vec nodal[DIM][MOST_NODES];
  FOR(lane, LANES) FOR(i, GEOMETRY_NODES) {
    const long node = s->geometry_nodes[v->cell[lane] * GEOMETRY_NODES + GEOMETRY_ORDER[v->order[lane]][i]];
    FOR(axis, DIM) nodal[axis][i][lane] = s->coordinates[3 * node + axis];
  }
  _Pragma("GCC unroll 1") FOR(axis, DIM) {
    /* A thin cell far from the origin would lose its thickness to round-off. */
    const vec origin = nodal[axis][0];
    FOR(i, GEOMETRY_NODES) nodal[axis][i] -= origin;
    sample_geometry(on_facet, nodal[axis], out->x[axis]);
    FOR(q, points) out->x[axis][0][q] += origin;
  }
  _Pragma("GCC unroll 1") FOR(field, on_facet ? FIELDS : FIELDS + KNOWN) {
    FOR(lane, LANES) {
      const double *dofs = s->fields[field] + s->mesh->first_dof[v->cell[lane]];
      FOR(i, DOFS) nodal[0][i][lane] = dofs[FIELD_ORDER[v->order[lane]][i]];
    }
    const vec level = nodal[0][0];
    FOR(i, DOFS) nodal[0][i] -= level;
    sample_field(on_facet, nodal[0], out->u[field]);
    FOR(q, points) out->u[field][0][q] += level;
  }
  if (GIVEN) FOR(lane, LANES) FOR(q, points) {
    const int side = v->order[lane] / TURNS, turn = v->order[lane] % TURNS;
    const long point = on_facet ? POINTS + side * FACET_POINTS + TURNED[turn][q] : q;
    FOR(k, GIVEN) out->given[k][q][lane] = s->given[(v->cell[lane] * SAMPLE_POINTS + point) * GIVEN + k];
  }
}

static view sample_cells(const state *s, long batch, workspace *w) {
  view cells;
  FOR(lane, LANES) {
    cells.cell[lane] = MIN(batch * LANES + lane, s->mesh->count - 1);
    cells.order[lane] = WHOLE_CELL;
  }
  sample_state(s, &cells, &w->own);
  return cells;
}

/* Returns 1 where there is a neighbour. Elsewhere a cell faces itself, and the result is void. */
static vec sample_facets(const state *s, view own, int side, workspace *w) {
  view other;
  vec interior;
  FOR(lane, LANES) {
    const long at = own.cell[lane] * SIDES + side, beyond = s->mesh->cell[at];
    own.order[lane] = side * TURNS;
    other.cell[lane] = beyond < 0 ? own.cell[lane] : beyond;
    other.order[lane] = beyond < 0 ? side * TURNS : s->mesh->side[at] * TURNS + s->mesh->turn[at];
    interior[lane] = beyond >= 0;
  }
  sample_state(s, &own, &w->own);
  sample_state(s, &other, &w->other);
  return interior;
}

/* Adds the integrals of the fluxes to a cell's residual, which was sampled in this `order`. */
static void add_integrals(int order, slots fluxes, vec *residual) {
  vec nodal[DOFS] = {0};
  integrate(order != WHOLE_CELL, fluxes, nodal);
  FOR(i, DOFS) residual[FIELD_ORDER[order][i]] += nodal[i];
}

void residual(const state *s, double *const *out) {
  workspace *w = s->memory;
  for (long batch = 0; batch * LANES < s->mesh->owned; batch++) {
    const view cells = sample_cells(s, batch, w);
    FOR(q, POINTS) cell_residual(&w->own, 0, s->constants, q, CELL_WEIGHTS[q], w->fluxes);
    memset(w->residual, 0, sizeof w->residual);
    FOR(field, FIELDS) add_integrals(WHOLE_CELL, w->fluxes[field], w->residual[field]);
    _Pragma("GCC unroll 1") FOR(side, SIDES) {
      const vec interior = sample_facets(s, cells, side, w);
      _Pragma("GCC unroll 1") FOR(q, FACET_POINTS) facet_residual(
          &w->own, &w->other, s->constants, q, FACET_WEIGHTS[q], w->fluxes);
      FOR(field, FIELDS) {
        FOR(slot, SLOTS) FOR(q, FACET_POINTS)
            w->fluxes[field][slot][q] = v_select(interior, w->fluxes[field][slot][q], splat(0));
        add_integrals(side * TURNS, w->fluxes[field], w->residual[field]);
      }
    }
    FOR(lane, MIN(LANES, s->mesh->owned - batch * LANES)) FOR(field, FIELDS) FOR(i, DOFS)
        out[field][s->mesh->first_dof[cells.cell[lane]] + i] = w->residual[field][i][lane];
  }
}

/* Each block stores, batch by batch, the coefficients of the cell and then of each side. */
void linearise(const state *s, kept *const *blocks) {
  workspace *w = s->memory;
  kept *out[BLOCKS];
  FOR(block, BLOCKS) out[block] = blocks[block];
  for (long batch = 0; batch * LANES < s->mesh->count; batch++) {
    const view cells = sample_cells(s, batch, w);
    FOR(q, POINTS) cell_coefficients(&w->own, 0, s->constants, q, CELL_WEIGHTS[q], out);
    FOR(block, BLOCKS) out[block] += POINTS * CELL_SIZES[block];
    _Pragma("GCC unroll 1") FOR(side, SIDES) {
      const vec interior = sample_facets(s, cells, side, w);
      _Pragma("GCC unroll 1") FOR(q, FACET_POINTS) facet_coefficients(
          &w->own, &w->other, s->constants, q, FACET_WEIGHTS[q], out);
      FOR(lane, LANES) if (!interior[lane]) FOR(block, BLOCKS) FOR(i, FACET_POINTS * FACET_SIZES[block])
          out[block][i][lane] = 0;
      FOR(block, BLOCKS) out[block] += FACET_POINTS * FACET_SIZES[block];
    }
  }
}
