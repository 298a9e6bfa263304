/* What sweep.c needs of a block on quadrilaterals or hexahedra. It leaves out the terms that mix
 * two reference axes.
 *
 * In the basis of the Gauss points, what is left couples only the points in one row through a
 * cell and its neighbours. On rectangular cells nothing is dropped.
 */

/* A cell's coupling with a neighbour has three numbers for each point of the side, at these
 * offsets. Each tells what one slot of the neighbour adds to the cell's residual. */
#define FLUX_BY_VALUE 0                    /* its value, through the flux into the cell */
#define FLUX_BY_DERIVATIVE FACET_POINTS    /* its outward derivative, through that flux */
#define JUMP_BY_VALUE (2 * FACET_POINTS)   /* its value, against the test function's derivative */
#define COUPLING_SIZE (3 * FACET_POINTS)
typedef STORED_TYPE coupling_entry;

#define MOSTLY_OUTFLOW 0.25 /* what comes back over what leaves; a sweep is stable up to 1/3 */

/* Takes a cell's residual from its degrees of freedom to the basis of the Gauss points. */
INLINE void load_residual(const double *dofs, double *out) {
  double nodal[POINTS];
  UNROLLED(i, POINTS) nodal[i] = dofs[DOF_AT[i]];
  change_basis(GAUSS_TO_NODES, TRANSPOSED, nodal, out);
}

/* Adds a correction, given by its values at the Gauss points, to a cell's degrees of freedom. */
INLINE void add_correction(const double *correction, double *dofs) {
  double nodal[POINTS];
  change_basis(GAUSS_TO_NODES, PLAIN, correction, nodal);
  UNROLLED(i, POINTS) dofs[DOF_AT[i]] += nodal[i];
}

/* Fills a zeroed matrix[column][row] with a cell's boundary entries, in the Gauss points' basis. */
static void boundary_matrix(const BlockView *block, long cell, double matrix[POINTS][POINTS]) {
  if (!add_boundary_entries(block, cell, matrix)) return;
  /* Each column changes its basis as a residual does, and then so does each row. */
  double row[POINTS];
  double changed[POINTS];
  FOR(j, POINTS) {
    load_residual(matrix[j], changed);
    memcpy(matrix[j], changed, sizeof changed);
  }
  FOR(i, POINTS) {
    FOR(j, POINTS) row[j] = matrix[j][i];
    load_residual(row, changed);
    FOR(j, POINTS) matrix[j][i] = changed[j];
  }
}

/* Fills a zeroed matrix[column][row] with a cell's coupling to itself.
 *
 * `unsolved_sides` has a bit for each side that faces a later line or another rank. Where the flow
 * mostly leaves by one, the neighbour is taken to follow the cell. Taken as 0, it would drain a
 * little at each cell, and a smooth error would outlast the sweep on a long, fine mesh. */
static void diagonal_matrix(const BlockView *block, long cell, int unsolved_sides,
                            double matrix[POINTS][POINTS]) {
  boundary_matrix(block, cell, matrix);
  FOR(q, POINTS) matrix[q][q] += cell_coefficient(block, cell, q, 0, 0);
  if (block->interior->per_facet_point != 0) { /* the block has transport */
    /* Each row of points, along `axis` to the point q of a side, has a problem in one dimension. */
    FOR(axis, DIM) {
      FOR(q, FACET_POINTS) {
        const long start = row_start(axis, q);
        const long stride = power(N, axis);
        double matrix_1d[N][N] = {{0}};

        FOR(g, N) {
          const double *derivatives = GAUSS_DERIVATIVES + g * N;
          const long point = start + g * stride;
          const double diffusion = cell_coefficient(block, cell, point, 1 + axis, 1 + axis);
          const double advection = cell_coefficient(block, cell, point, 1 + axis, 0);
          FOR(j, N) {
            FOR(i, N) matrix_1d[j][i] += derivatives[i] * diffusion * derivatives[j];
          }
          FOR(i, N) matrix_1d[g][i] += derivatives[i] * advection;
        }

        FOR(end, 2) {
          const double *values = END_VALUES[end];
          const double *derivatives = OUTWARD_DERIVATIVES[end];
          const int side = 2 * axis + end;
          double flux_by_value = outflux_coefficient(block, cell, side, q, 0);
          double flux_by_derivative = outflux_coefficient(block, cell, side, q, 1);
          /* On a side, axis 0 is that of the outward derivative. */
          double jump_by_value = own_jump_coefficient(block, cell, side, q, 0);
          if ((unsolved_sides >> side) & 1) {
            const double returning = influx_coefficient(block, cell, side, q, 0);
            if (returning < MOSTLY_OUTFLOW * flux_by_value) {
              flux_by_value -= returning;
              jump_by_value = 0;
              flux_by_derivative = 0;
            } else if (block->mesh->neighbour[cell * SIDES + side] >= block->mesh->owned_count) {
              /* Two ranks are each to close half of a jump. */
              flux_by_value += MIN(flux_by_value, returning);
            }
          }
          FOR(j, N) {
            FOR(i, N) {
              matrix_1d[j][i] += flux_by_value * values[i] * values[j] +
                                 flux_by_derivative * values[i] * derivatives[j] +
                                 jump_by_value * derivatives[i] * values[j];
            }
          }
        }

        FOR(j, N) {
          FOR(i, N) matrix[start + j * stride][start + i * stride] += matrix_1d[j][i];
        }
      }
    }
  }
}

/* Writes a cell's coupling with the neighbour beyond a side. */
static void store_coupling(const BlockView *block, long cell, int side, coupling_entry *coupling) {
  FOR(q, FACET_POINTS) {
    coupling[FLUX_BY_VALUE + q] = influx_coefficient(block, cell, side, q, 0);
    coupling[FLUX_BY_DERIVATIVE + q] = influx_coefficient(block, cell, side, q, 1);
    coupling[JUMP_BY_VALUE + q] = -other_jump_coefficient(block, cell, side, q, 0);
  }
}

/* Subtracts from a cell's residual r the product of its matrix for a neighbour with that
 * neighbour's values x. The `coupling` is stored with the minus sign in it.
 * The loops over all sides let the compiler write code for each side's own strides. */
static void subtract_coupling(const coupling_entry *coupling, int side, int neighbour_side,
                              int orientation, const double *x, double *r) {
  double value[FACET_POINTS], derivative[FACET_POINTS];
  double value_flux[FACET_POINTS], derivative_flux[FACET_POINTS];
  UNROLLED(fixed_side, SIDES) {
    if (fixed_side == neighbour_side) trace(fixed_side, x, value, derivative);
  }
  FOR(q, FACET_POINTS) {
    const long matching = MATCHING_POINT[orientation][q];
    value_flux[q] = coupling[FLUX_BY_VALUE + q] * value[matching] +
                    coupling[FLUX_BY_DERIVATIVE + q] * derivative[matching];
    derivative_flux[q] = coupling[JUMP_BY_VALUE + q] * value[matching];
  }
  UNROLLED(fixed_side, SIDES) {
    if (fixed_side == side) add_trace_transposed(fixed_side, value_flux, derivative_flux, r);
  }
}

/* The transpose of `subtract_coupling`: x is in the cell whose coupling it is, and r in its
 * neighbour. */
static void subtract_coupling_transposed(const coupling_entry *coupling, int side,
                                         int neighbour_side, int orientation, const double *x,
                                         double *r) {
  double value[FACET_POINTS], derivative[FACET_POINTS];
  double value_flux[FACET_POINTS], derivative_flux[FACET_POINTS];
  UNROLLED(fixed_side, SIDES) {
    if (fixed_side == side) trace(fixed_side, x, value, derivative);
  }
  FOR(q, FACET_POINTS) {
    const long matching = MATCHING_POINT[orientation][q];
    value_flux[matching] =
        coupling[FLUX_BY_VALUE + q] * value[q] + coupling[JUMP_BY_VALUE + q] * derivative[q];
    derivative_flux[matching] = coupling[FLUX_BY_DERIVATIVE + q] * value[q];
  }
  UNROLLED(fixed_side, SIDES) {
    if (fixed_side == neighbour_side) {
      add_trace_transposed(fixed_side, value_flux, derivative_flux, r);
    }
  }
}
