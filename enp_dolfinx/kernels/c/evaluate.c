/* The residual, and the Jacobian's coefficients, at the present state.
 *
 * Each cell works on all of its own sides, and reads its neighbours turned to match. So nothing
 * is added to another cell, and nothing has to be sent back to another rank.
 *
 * FIELD_ORDER and GEOMETRY_ORDER list a cell's nodes as they are seen from a side, in the row
 * side * ORIENTATIONS + orientation. In that order, all sides are sampled by the same tables.
 */
#define WHOLE_CELL (SIDES * ORIENTATIONS) /* the row of an ORDER table for the cell's own points */
#define SAMPLE_POINTS (POINTS + SIDES * FACET_POINTS)
#define COORDINATES_PER_NODE 3 /* in DOLFINx, whatever the dimension */

/* From operator.py. */
typedef struct {
  const Neighbours *mesh;
  const int32_t *geometry_nodes; /* [cell][GEOMETRY_NODES] */
  const double *coordinates;     /* [node][COORDINATES_PER_NODE] */
  const double *presampled;      /* [cell][SAMPLE_POINTS][PRESAMPLED] */
  const double *constants;
  const double *const *fields; /* the nodal values of each unknown, then of each auxiliary field */
  void *workspace;
} State;

typedef struct {
  Samples here;
  Samples neighbour;
  Slots fluxes[FIELDS];
  vec residual[FIELDS][DOFS];
} Workspace;

/* The cells of a batch, and the row of the ORDER tables by which each is read. */
typedef struct {
  long cell[LANES];
  int order[LANES];
} BatchView;

/* Returns the size of a Workspace, in doubles. */
long workspace_size(void) { return sizeof(Workspace) / sizeof(double); }

/* Evaluates the coordinates, the fields and the presampled expressions at the points of the cells,
 * or of the sides from which the view sees them. */
static void sample_state(const State *state, const BatchView *view, Samples *out) {
  const bool on_facet = view->order[0] != WHOLE_CELL;
  const long point_count = on_facet ? FACET_POINTS : POINTS;
  vec nodal[DIM][MAX_NODES];

  FOR(lane, LANES) {
    FOR(i, GEOMETRY_NODES) {
      const long node = state->geometry_nodes[view->cell[lane] * GEOMETRY_NODES +
                                              GEOMETRY_ORDER[view->order[lane]][i]];
      FOR(axis, DIM) nodal[axis][i][lane] = state->coordinates[COORDINATES_PER_NODE * node + axis];
    }
  }
  NOT_UNROLLED(axis, DIM) {
    /* Measure from the first node. A thin cell far from the origin would otherwise lose its
     * thickness to round-off. */
    const vec origin = nodal[axis][0];
    FOR(i, GEOMETRY_NODES) nodal[axis][i] -= origin;
    sample_geometry(on_facet, nodal[axis], out->x[axis]);
    FOR(q, point_count) out->x[axis][0][q] += origin;
  }

  /* Each field reuses nodal[0], and is measured from its first node too. */
  NOT_UNROLLED(field, on_facet ? FIELDS : FIELDS + AUXILIARY_FIELDS) {
    FOR(lane, LANES) {
      const double *dofs = state->fields[field] + state->mesh->first_dof[view->cell[lane]];
      FOR(i, DOFS) nodal[0][i][lane] = dofs[FIELD_ORDER[view->order[lane]][i]];
    }
    const vec level = nodal[0][0];
    FOR(i, DOFS) nodal[0][i] -= level;
    sample_field(on_facet, nodal[0], out->u[field]);
    FOR(q, point_count) out->u[field][0][q] += level;
  }

  if (PRESAMPLED) {
    FOR(lane, LANES) {
      FOR(q, point_count) {
        const int side = view->order[lane] / ORIENTATIONS;
        const int orientation = view->order[lane] % ORIENTATIONS;
        const long point =
            on_facet ? POINTS + side * FACET_POINTS + MATCHING_POINT[orientation][q] : q;
        FOR(k, PRESAMPLED) {
          out->presampled[k][q][lane] =
              state->presampled[(view->cell[lane] * SAMPLE_POINTS + point) * PRESAMPLED + k];
        }
      }
    }
  }
}

/* Samples a batch's cells into work->here, and returns them. Spare lanes repeat the last cell. */
static BatchView sample_cells(const State *state, long batch, Workspace *work) {
  BatchView cells;
  FOR(lane, LANES) {
    cells.cell[lane] = MIN(batch * LANES + lane, state->mesh->cell_count - 1);
    cells.order[lane] = WHOLE_CELL;
  }
  sample_state(state, &cells, &work->here);
  return cells;
}

/* Samples one side of the cells into work->here, and their neighbours there into work->neighbour.
 * Returns 1 where there is a neighbour. Elsewhere a cell faces itself, and the result is void. */
static vec sample_sides(const State *state, BatchView cells, int side, Workspace *work) {
  BatchView facing;
  vec has_neighbour;
  FOR(lane, LANES) {
    const long cell_side = cells.cell[lane] * SIDES + side;
    const long neighbour = state->mesh->neighbour[cell_side];
    cells.order[lane] = side * ORIENTATIONS;
    facing.cell[lane] = neighbour < 0 ? cells.cell[lane] : neighbour;
    facing.order[lane] = neighbour < 0 ? side * ORIENTATIONS
                                       : state->mesh->neighbour_side[cell_side] * ORIENTATIONS +
                                             state->mesh->orientation[cell_side];
    has_neighbour[lane] = neighbour >= 0;
  }
  sample_state(state, &cells, &work->here);
  sample_state(state, &facing, &work->neighbour);
  return has_neighbour;
}

/* Integrates the fluxes against the test functions, and adds that to the cells' nodal `residual`.
 * `order` is the row of FIELD_ORDER by which the cells were sampled. */
static void add_integrals(int order, Slots fluxes, vec *residual) {
  vec nodal[DOFS] = {0};
  integrate_fluxes(order != WHOLE_CELL, fluxes, nodal);
  FOR(i, DOFS) residual[FIELD_ORDER[order][i]] += nodal[i];
}

/* Writes each equation's integrals over cells and interior facets to its owned rows, out[field]. */
void residual(const State *state, double *const *out) {
  Workspace *work = state->workspace;
  for (long batch = 0; batch * LANES < state->mesh->owned_count; batch++) {
    const BatchView cells = sample_cells(state, batch, work);
    FOR(q, POINTS) {
      cell_residual(&work->here, NULL, state->constants, q, CELL_WEIGHTS[q], work->fluxes);
    }
    memset(work->residual, 0, sizeof work->residual);
    FOR(field, FIELDS) add_integrals(WHOLE_CELL, work->fluxes[field], work->residual[field]);

    NOT_UNROLLED(side, SIDES) {
      const vec has_neighbour = sample_sides(state, cells, side, work);
      NOT_UNROLLED(q, FACET_POINTS) {
        facet_residual(&work->here, &work->neighbour, state->constants, q, FACET_WEIGHTS[q],
                       work->fluxes);
      }
      FOR(field, FIELDS) {
        FOR(slot, SLOTS) {
          FOR(q, FACET_POINTS) {
            work->fluxes[field][slot][q] =
                v_select(has_neighbour, work->fluxes[field][slot][q], broadcast(0));
          }
        }
        add_integrals(side * ORIENTATIONS, work->fluxes[field], work->residual[field]);
      }
    }

    FOR(lane, MIN(LANES, state->mesh->owned_count - batch * LANES)) {
      FOR(field, FIELDS) {
        FOR(i, DOFS) {
          out[field][state->mesh->first_dof[cells.cell[lane]] + i] = work->residual[field][i][lane];
        }
      }
    }
  }
}

/* Writes the coefficients of all `blocks`, in ghost cells too. Each block stores, batch by batch,
 * those of the cell and then those of each side. A side that has no neighbour stores zeros. */
void linearise(const State *state, stored_vec *const *blocks) {
  Workspace *work = state->workspace;
  stored_vec *cursors[BLOCKS]; /* where each block's next coefficients go */
  FOR(block, BLOCKS) cursors[block] = blocks[block];
  for (long batch = 0; batch * LANES < state->mesh->cell_count; batch++) {
    const BatchView cells = sample_cells(state, batch, work);
    FOR(q, POINTS) {
      cell_coefficients(&work->here, NULL, state->constants, q, CELL_WEIGHTS[q], cursors);
    }
    FOR(block, BLOCKS) cursors[block] += POINTS * PER_CELL_POINT[block];

    NOT_UNROLLED(side, SIDES) {
      const vec has_neighbour = sample_sides(state, cells, side, work);
      NOT_UNROLLED(q, FACET_POINTS) {
        facet_coefficients(&work->here, &work->neighbour, state->constants, q, FACET_WEIGHTS[q],
                           cursors);
      }
      FOR(lane, LANES) {
        if (!has_neighbour[lane]) {
          FOR(block, BLOCKS) {
            FOR(i, FACET_POINTS * PER_FACET_POINT[block]) cursors[block][i][lane] = 0;
          }
        }
      }
      FOR(block, BLOCKS) cursors[block] += FACET_POINTS * PER_FACET_POINT[block];
    }
  }
}
