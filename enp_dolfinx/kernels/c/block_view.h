/* Reads one block of the Jacobian from its stored coefficients, one cell at a time. */

/* A block's integrals over cells and interior facets. The patterns are as in pointwise.Pattern. */
typedef struct {
  const STORED_TYPE *coefficients; /* by batch, then by point and coefficient, then by lane */
  long per_cell_point;             /* the counts of coefficients that a point stores */
  long per_facet_point;
  const int32_t *cell_pattern;
  const int32_t *facet_pattern;
  const int32_t *neighbour_pattern;
} InteriorBlock;

/* A whole block, times `sign`. Each cell's diffusion is scaled by its `diffusion_factors`, unless
 * those are NULL. The penalty stays as it is. */
typedef struct {
  const Neighbours *mesh;
  const InteriorBlock *interior;
  const SparseEntries *boundary;
  long sign;
  const double *diffusion_factors;
} BlockView;

INLINE double diffusion_factor(const BlockView *block, long cell) {
  return block->diffusion_factors ? block->diffusion_factors[cell] : 1;
}

/* Returns a coefficient of the point whose numbers begin at `offset` among those of the cell.
 * The `signed_index` is k for its k-th number, from 1, -k for the negative of that, or 0 for 0. */
INLINE double read_coefficient(const BlockView *block, long cell, long offset, int signed_index) {
  const long per_cell = POINTS * block->interior->per_cell_point +
                        SIDES * FACET_POINTS * block->interior->per_facet_point;
  const STORED_TYPE *numbers =
      block->interior->coefficients + (cell / LANES * per_cell + offset) * LANES + cell % LANES;
  return signed_index == 0 ? 0
                           : block->sign * (signed_index > 0
                                                ? numbers[(signed_index - 1) * LANES]
                                                : -numbers[(-signed_index - 1) * LANES]);
}

/* Returns what multiplies these slots of the test and the trial function at a cell's point q. */
INLINE double cell_coefficient(const BlockView *block, long cell, long q, int test, int trial) {
  const double factor = test > 0 && trial > 0 ? diffusion_factor(block, cell) : 1;
  return factor * read_coefficient(block, cell, q * block->interior->per_cell_point,
                                   block->interior->cell_pattern[test * SLOTS + trial]);
}

/* Returns a coefficient at a side's point q, by its entry in the facet or neighbour pattern. */
INLINE double side_coefficient(const BlockView *block, long cell, int side, long q,
                               int signed_index) {
  const long offset = POINTS * block->interior->per_cell_point +
                      (side * FACET_POINTS + q) * block->interior->per_facet_point;
  return read_coefficient(block, cell, offset, signed_index);
}

/* Returns what multiplies a slot of the cell's trial function in the flux out through a side. */
INLINE double outflux_coefficient(const BlockView *block, long cell, int side, long q, int slot) {
  const double factor = slot > 0 ? diffusion_factor(block, cell) : 1;
  return factor * side_coefficient(block, cell, side, q, block->interior->facet_pattern[slot]);
}

/* Returns what multiplies the test function's derivative along `axis`, and the cell's own value. */
INLINE double own_jump_coefficient(const BlockView *block, long cell, int side, long q, int axis) {
  const int signed_index = block->interior->facet_pattern[(1 + axis) * SLOTS];
  return diffusion_factor(block, cell) * side_coefficient(block, cell, side, q, signed_index);
}

/* Returns the same for the neighbour's value. */
INLINE double other_jump_coefficient(const BlockView *block, long cell, int side, long q, int axis) {
  const int signed_index = block->interior->neighbour_pattern[axis];
  return diffusion_factor(block, cell) * side_coefficient(block, cell, side, q, signed_index);
}

/* Returns what multiplies a slot of the neighbour's trial function in the flux in through a side.
 * The scheme is conservative, so that is the neighbour's own coefficient at the matching point. */
INLINE double influx_coefficient(const BlockView *block, long cell, int side, long q, int slot) {
  const long cell_side = cell * SIDES + side;
  return outflux_coefficient(block, block->mesh->neighbour[cell_side],
                             block->mesh->neighbour_side[cell_side],
                             MATCHING_POINT[block->mesh->orientation[cell_side]][q], slot);
}

/* Returns the flux in through a side if the neighbour's value is 1 throughout. That is how strongly
 * the cell's equation depends on the neighbour, which must exist. */
static double side_inflow(const BlockView *block, long cell, int side) {
  double sum = 0;
  FOR(q, FACET_POINTS) sum += influx_coefficient(block, cell, side, q, 0);
  return sum;
}

/* Adds a cell's boundary entries to its matrix[column][row]. Returns whether it has any. */
static bool add_boundary_entries(const BlockView *block, long cell, double matrix[DOFS][DOFS]) {
  const SparseEntries *entries = block->boundary;
  const long first_dof = block->mesh->first_dof[cell];

  /* Bisect for the first entry whose row is not before the cell's. */
  long start = 0;
  for (long end = entries->count; start < end;) {
    const long middle = (start + end) / 2;
    if (entries->rows[middle] < first_dof) {
      start = middle + 1;
    } else {
      end = middle;
    }
  }

  long k;
  for (k = start; k < entries->count && entries->rows[k] < first_dof + DOFS; k++) {
    matrix[entries->columns[k] - first_dof][entries->rows[k] - first_dof] +=
        block->sign * entries->values[k];
  }
  return k > start;
}
