/* What sweep.c needs of a block on simplices: a dense matrix for each cell and for each of its
 * neighbours, in the nodal basis. All are stored as matrix[column][row].
 */
#define COUPLING_SIZE (DOFS * DOFS)
typedef double coupling_entry;

INLINE void load_residual(const double *dofs, double *out) { FOR(i, DOFS) out[i] = dofs[i]; }

INLINE void add_correction(const double *correction, double *dofs) {
  FOR(i, DOFS) dofs[i] += correction[i];
}

/* Returns one slot of every basis function at the cell's point q. */
INLINE const double *basis_in_cell(int slot, long q) {
  return FIELD_IN_CELL + (slot * POINTS + q) * DOFS;
}

/* Returns the same at a side's point q. The functions come in that side's row of FIELD_ORDER. */
INLINE const double *basis_on_side(int slot, long q) {
  return FIELD_ON_SIDE + (slot * FACET_POINTS + q) * DOFS;
}

/* A matrix as a sum of outer products: entry (i, j) is the sum of tests[k][i] * trials[k][j]. */
#define PADDED_DOFS ((DOFS + 3) / 4 * 4) /* whole vectors of four */
typedef struct {
  long count;
  double tests[SLOTS * POINTS][PADDED_DOFS];
  double trials[SLOTS * POINTS][PADDED_DOFS];
} OuterProducts;

INLINE void add_scaled(double factor, const double *in, double *out) {
  FOR(i, DOFS) out[i] += factor * in[i];
}

/* Appends a product of two zero vectors, and returns its index. */
INLINE long append_product(OuterProducts *products) {
  memset(products->tests[products->count], 0, sizeof products->tests[0]);
  memset(products->trials[products->count], 0, sizeof products->trials[0]);
  return products->count++;
}

/* Adds up the products, and adds their entry (i, j) to the matrix at rows[i] and columns[j]. */
static void add_products(const OuterProducts *products, const short *rows, const short *columns,
                         double matrix[DOFS][DOFS]) {
  FOR(j, DOFS) {
    double column[PADDED_DOFS] = {0};
    FOR(k, products->count) {
      FOR(i, PADDED_DOFS) column[i] += products->tests[k][i] * products->trials[k][j];
    }
    FOR(i, DOFS) matrix[columns[j]][rows[i]] += column[i];
  }
}

/* Adds a cell's own integrals, and those on the boundary, to its matrix. */
static void add_cell_integrals(const BlockView *block, long cell, double matrix[DOFS][DOFS]) {
  OuterProducts products;
  products.count = 0;
  FOR(q, POINTS) {
    FOR(test, SLOTS) {
      const long k = append_product(&products);
      add_scaled(1, basis_in_cell(test, q), products.tests[k]);
      FOR(trial, SLOTS) {
        add_scaled(cell_coefficient(block, cell, q, test, trial), basis_in_cell(trial, q),
                   products.trials[k]);
      }
    }
  }
  add_products(&products, DOF_AT, DOF_AT, matrix);
  add_boundary_entries(block, cell, matrix);
}

/* Adds to each owned cell's matrix its integrals, without those on interior facets. Between
 * continuous functions, the facets' terms cancel, and these matrices are all there is. */
void cell_matrices(const BlockView *block, double (*matrices)[DOFS][DOFS]) {
  FOR(cell, block->mesh->owned_count) add_cell_integrals(block, cell, matrices[cell]);
}

/* Changes the block's `row_sums`, so that each point's sink is shared out by the absolute values of
 * the basis functions there. Some basis functions have a negative integral, so their true row sums
 * take a sink for a source. */
void lump_sinks(const BlockView *block, double *row_sums) {
  FOR(cell, block->mesh->owned_count) {
    FOR(q, POINTS) {
      const double *values = basis_in_cell(0, q);
      const double sink = cell_coefficient(block, cell, q, 0, 0);
      double total = 0;
      FOR(i, DOFS) total += fabs(values[i]);
      FOR(i, DOFS) {
        /* The new share, less the true one that the row sum has already. */
        row_sums[block->mesh->first_dof[cell] + DOF_AT[i]] +=
            sink * (fabs(values[i]) / total - values[i]);
      }
    }
  }
}

/* Fills a zeroed matrix with a cell's coupling to itself.
 *
 * It ignores `unsolved_sides`. Sweeps turn unstable if the couplings on those sides are lumped
 * here, as they are on tensor cells. */
static void diagonal_matrix(const BlockView *block, long cell, int unsolved_sides,
                            double matrix[DOFS][DOFS]) {
  add_cell_integrals(block, cell, matrix);
  if (block->interior->per_facet_point != 0) { /* the block has transport */
    FOR(side, SIDES) {
      OuterProducts products;
      products.count = 0;
      FOR(q, FACET_POINTS) {
        /* The test function's value times the flux out, and its derivatives times the cell's
         * value. */
        const long flux = append_product(&products);
        const long jump = append_product(&products);
        add_scaled(1, basis_on_side(0, q), products.tests[flux]);
        add_scaled(1, basis_on_side(0, q), products.trials[jump]);
        FOR(slot, SLOTS) {
          add_scaled(outflux_coefficient(block, cell, side, q, slot), basis_on_side(slot, q),
                     products.trials[flux]);
        }
        FOR(axis, DIM) {
          add_scaled(own_jump_coefficient(block, cell, side, q, axis), basis_on_side(1 + axis, q),
                     products.tests[jump]);
        }
      }
      add_products(&products, FIELD_ORDER[side * ORIENTATIONS], FIELD_ORDER[side * ORIENTATIONS],
                   matrix);
    }
  }
}

/* Writes the matrix that has a cell's rows, and the columns of its neighbour beyond a side. */
static void store_coupling(const BlockView *block, long cell, int side, double *coupling) {
  const long cell_side = cell * SIDES + side;
  OuterProducts products;
  products.count = 0;
  FOR(q, FACET_POINTS) {
    /* The test function's value times minus the flux in, and its derivatives times the neighbour's
     * value. */
    const long flux = append_product(&products);
    const long jump = append_product(&products);
    const long matching = MATCHING_POINT[block->mesh->orientation[cell_side]][q];
    add_scaled(-1, basis_on_side(0, q), products.tests[flux]);
    add_scaled(1, basis_on_side(0, matching), products.trials[jump]);
    FOR(slot, SLOTS) {
      add_scaled(influx_coefficient(block, cell, side, q, slot), basis_on_side(slot, matching),
                 products.trials[flux]);
    }
    FOR(axis, DIM) {
      add_scaled(other_jump_coefficient(block, cell, side, q, axis), basis_on_side(1 + axis, q),
                 products.tests[jump]);
    }
  }
  memset(coupling, 0, COUPLING_SIZE * sizeof(double));
  add_products(&products, FIELD_ORDER[side * ORIENTATIONS],
               FIELD_ORDER[block->mesh->neighbour_side[cell_side] * ORIENTATIONS],
               (void *)coupling);
}

/* Subtracts from a cell's residual r the product of its `coupling` with the neighbour's values x.
 * The sides and the orientation are in the matrix already, and only tensor cells need them. */
INLINE void subtract_coupling(const double *coupling, int side, int neighbour_side, int orientation,
                              const double *x, double *r) {
  double sum[DOFS] = {0};
  FOR(j, DOFS) {
    FOR(i, DOFS) sum[i] += coupling[j * DOFS + i] * x[j];
  }
  FOR(i, DOFS) r[i] -= sum[i];
}

/* The transpose of `subtract_coupling`: x is in the cell whose coupling it is, and r in its
 * neighbour. */
static void subtract_coupling_transposed(const double *coupling, int side, int neighbour_side,
                                         int orientation, const double *x, double *r) {
  FOR(j, DOFS) r[j] -= dot(DOFS, coupling + j * DOFS, x);
}
