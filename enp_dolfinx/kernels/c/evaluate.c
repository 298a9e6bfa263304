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
  vec residual[FIELDS][POINTS];
} workspace;

/* The cells of a batch, and the row of the ORDER tables by which each is read. */
typedef struct {
  long cell[LANES];
  int order[LANES];
} view;

long workspace_size(void) { return sizeof(workspace) / sizeof(double); }

INLINE void sample(int size, const double *values, const double *slopes, const double *outward,
                   bool on_facet, const vec *nodal, slots out) {
  if (!on_facet) {
    _Pragma("GCC unroll 1") FOR(slot, SLOTS)
        transform(DIM, N, size, values, slopes, slot - 1, PLAIN, nodal, out[slot]);
    return;
  }
  vec slope[MOST_POINTS / WIDEST];
  contract(1, size, outward, PLAIN, power(size, DIM - 1), 1, nodal, slope);
  _Pragma("GCC unroll 1") FOR(slot, SLOTS) transform(DIM - 1, N, size, values, slopes, slot - 2,
                                                     PLAIN, slot == 1 ? slope : nodal, out[slot]);
}

static void sample_state(const state *s, const view *v, samples *out) {
  const bool on_facet = v->order[0] != WHOLE_CELL;
  const long points = on_facet ? FACET_POINTS : POINTS;
  vec nodal[DIM][MOST_POINTS];
  FOR(lane, LANES) FOR(i, GEOMETRY_NODES) {
    const long node = s->geometry_nodes[v->cell[lane] * GEOMETRY_NODES + GEOMETRY_ORDER[v->order[lane]][i]];
    FOR(axis, DIM) nodal[axis][i][lane] = s->coordinates[3 * node + axis];
  }
  _Pragma("GCC unroll 1") FOR(axis, DIM) {
    /* A thin cell far from the origin would lose its thickness to round-off. */
    const vec origin = nodal[axis][0];
    FOR(i, GEOMETRY_NODES) nodal[axis][i] -= origin;
    sample(G, GEOMETRY_VALUES, GEOMETRY_SLOPES, GEOMETRY_OUTWARD, on_facet, nodal[axis], out->x[axis]);
    FOR(q, points) out->x[axis][0][q] += origin;
  }
  _Pragma("GCC unroll 1") FOR(field, on_facet ? FIELDS : FIELDS + KNOWN) {
    FOR(lane, LANES) {
      const double *dofs = s->fields[field] + s->mesh->first_dof[v->cell[lane]];
      FOR(i, POINTS) nodal[0][i][lane] = dofs[FIELD_ORDER[v->order[lane]][i]];
    }
    const vec level = nodal[0][0];
    FOR(i, POINTS) nodal[0][i] -= level;
    sample(N, FIELD_VALUES, FIELD_SLOPES, FIELD_OUTWARD, on_facet, nodal[0], out->u[field]);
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

INLINE double weight_at(int dim, long q) {
  double weight = 1;
  UNROLLED(axis, dim) weight *= WEIGHTS[q / power(N, axis) % N];
  return weight;
}

/* Adds the transpose of `sample` on one side to a cell's residual. */
static void integrate_facet(int side, slots fluxes, vec *residual) {
  vec nodal[POINTS] = {0}, slope[FACET_POINTS] = {0};
  _Pragma("GCC unroll 1") FOR(slot, SLOTS)
      transform(DIM - 1, N, N, FIELD_VALUES, FIELD_SLOPES, slot - 2, TRANSPOSED | ADD, fluxes[slot],
                slot == 1 ? slope : nodal);
  contract(N, 1, FIELD_OUTWARD, ADD, FACET_POINTS, 1, slope, nodal);
  FOR(i, POINTS) residual[FIELD_ORDER[side * TURNS][i]] += nodal[i];
}

static void integrate_cell(slots fluxes, vec *residual) {
  vec nodal[POINTS] = {0};
  _Pragma("GCC unroll 1") FOR(slot, SLOTS)
      transform(DIM, N, N, FIELD_VALUES, FIELD_SLOPES, slot - 1, TRANSPOSED | ADD, fluxes[slot], nodal);
  FOR(i, POINTS) residual[DOF_AT[i]] = nodal[i];
}

void residual(const state *s, double *const *out) {
  workspace *w = s->memory;
  for (long batch = 0; batch * LANES < s->mesh->owned; batch++) {
    const view cells = sample_cells(s, batch, w);
    FOR(q, POINTS) cell_residual(&w->own, 0, s->constants, q, splat(weight_at(DIM, q)), w->fluxes);
    FOR(field, FIELDS) integrate_cell(w->fluxes[field], w->residual[field]);
    _Pragma("GCC unroll 1") FOR(side, SIDES) {
      const vec interior = sample_facets(s, cells, side, w);
      _Pragma("GCC unroll 1") FOR(q, FACET_POINTS) facet_residual(
          &w->own, &w->other, s->constants, q, splat(weight_at(DIM - 1, q)), w->fluxes);
      FOR(field, FIELDS) {
        FOR(slot, SLOTS) FOR(q, FACET_POINTS)
            w->fluxes[field][slot][q] = v_select(interior, w->fluxes[field][slot][q], splat(0));
        integrate_facet(side, w->fluxes[field], w->residual[field]);
      }
    }
    FOR(lane, MIN(LANES, s->mesh->owned - batch * LANES)) FOR(field, FIELDS) FOR(i, POINTS)
        out[field][s->mesh->first_dof[cells.cell[lane]] + i] = w->residual[field][i][lane];
  }
}

/* Each block stores, batch by batch, the coefficients of the cell and then of each side. */
void linearise(const state *s, vec *const *blocks) {
  workspace *w = s->memory;
  vec *out[BLOCKS];
  FOR(block, BLOCKS) out[block] = blocks[block];
  for (long batch = 0; batch * LANES < s->mesh->count; batch++) {
    const view cells = sample_cells(s, batch, w);
    FOR(q, POINTS) cell_coefficients(&w->own, 0, s->constants, q, splat(weight_at(DIM, q)), out);
    FOR(block, BLOCKS) out[block] += POINTS * CELL_SIZES[block];
    _Pragma("GCC unroll 1") FOR(side, SIDES) {
      const vec interior = sample_facets(s, cells, side, w);
      _Pragma("GCC unroll 1") FOR(q, FACET_POINTS) facet_coefficients(
          &w->own, &w->other, s->constants, q, splat(weight_at(DIM - 1, q)), out);
      FOR(block, BLOCKS) {
        FOR(i, FACET_POINTS * FACET_SIZES[block])
            out[block][i] = v_select(interior, out[block][i], splat(0));
        out[block] += FACET_POINTS * FACET_SIZES[block];
      }
    }
  }
}
