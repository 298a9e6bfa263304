/* Gauss-Seidel over lines of cells, with an exact block-tridiagonal solve on each line.
 *
 * The diagonal block holds FIELDS coupled fields, which follow one another in a vector. It has a
 * part for each pair of fields. Only the first TRANSPORT_PARTS of them couple neighbouring cells,
 * and their fields are in TRANSPORT_ROWS and TRANSPORT_COLUMNS.
 *
 * A position is a cell's number in the order of the sweep. The shape's block.h builds a cell's
 * matrix and its couplings, in a basis of its choice.
 *
 * The factors are doubles. At an aspect ratio of 1e4, a line is singular in single precision.
 */
#define CELL_UNKNOWNS (FIELDS * DOFS)

/* How the field `column` enters the equation `row`. */
typedef struct {
  long row;
  long column;
  long sign;              /* which makes its transport look like a diagonal block's */
  long is_penalised;      /* whether it ties the cells together as a diagonal block does */
  const BlockView *block; /* the part times `sign` */
} Part;

/* All that a sweep needs of one cell. */
typedef struct {
  int32_t neighbour_position[SIDES]; /* or -1 for a ghost, or on the boundary */
  uint8_t neighbour_side[SIDES];
  uint8_t orientation[SIDES];
  uint8_t side_to_previous; /* the sides that lead along the line */
  uint8_t side_to_next;
  coupling_entry couplings[TRANSPORT_PARTS][SIDES][COUPLING_SIZE];
  double inverse[CELL_UNKNOWNS][CELL_UNKNOWNS]; /* of the Schur complement, [column][row] */
} CellFactors;

/* From gauss_seidel.py. */
typedef struct {
  const Neighbours *mesh;
  long line_count;
  const int32_t *cell_at;              /* by position */
  const int32_t *line_starts;          /* each line's first position, and the last one's end */
  CellFactors *factors;                /* by position */
  double (*correction)[CELL_UNKNOWNS]; /* by position; room for the result of a sweep */
} Sweeper;

/* Returns the size of one cell's factors, in doubles. */
long cell_factors_size(void) { return sizeof(CellFactors) / sizeof(double); }

/* Writes to out[cell][side] how strongly each owned cell's equation depends on each neighbour. */
void inflows(const BlockView *block, double *out) {
  FOR(cell, block->mesh->owned_count) {
    FOR(side, SIDES) {
      out[cell * SIDES + side] =
          block->mesh->neighbour[cell * SIDES + side] < 0 ? 0 : side_inflow(block, cell, side);
    }
  }
}

/* Subtracts from a cell's residual r its coupling with x, the values of the cell beyond `side`. */
INLINE void subtract_neighbour(const CellFactors *factors, int side, const double *x, double *r) {
  FOR(k, TRANSPORT_PARTS) {
    subtract_coupling(factors->couplings[k][side], side, factors->neighbour_side[side],
                      factors->orientation[side], x + TRANSPORT_COLUMNS[k] * DOFS,
                      r + TRANSPORT_ROWS[k] * DOFS);
  }
}

/* Writes x = inverse * r. */
INLINE void solve_in_cell(const CellFactors *factors, const double *r, double *x) {
  double sum[CELL_UNKNOWNS] = {0};
  FOR(j, CELL_UNKNOWNS) {
    FOR(i, CELL_UNKNOWNS) sum[i] += factors->inverse[j][i] * r[j];
  }
  FOR(i, CELL_UNKNOWNS) x[i] = sum[i];
}

INLINE void swap(double *a, double *b, long count) {
  FOR(i, count) {
    const double saved = a[i];
    a[i] = b[i];
    b[i] = saved;
  }
}

#define PANEL_WIDTH (CELL_UNKNOWNS < 16 ? CELL_UNKNOWNS : 8) /* a small matrix is one panel */
#define PIVOT_GAIN 4 /* a row takes over as the pivot only if its entry is larger by this factor */

/* Inverts a matrix in place, by Gauss-Jordan elimination with partial pivoting. It works on a panel
 * of columns, and then passes over the others once for the whole panel, which a large matrix needs
 * to be fast. */
static void invert(double a[CELL_UNKNOWNS][CELL_UNKNOWNS]) {
  int swapped_with[CELL_UNKNOWNS];
  for (long first = 0; first < CELL_UNKNOWNS; first += PANEL_WIDTH) {
    const long width = MIN(PANEL_WIDTH, CELL_UNKNOWNS - first);
    double panel[CELL_UNKNOWNS][PANEL_WIDTH];
    double pivot_rows[PANEL_WIDTH][CELL_UNKNOWNS];
    double scaled_row[PANEL_WIDTH];

    /* Copy the panel's columns, with zeros to fill up the last panel. */
    FOR(i, CELL_UNKNOWNS) {
      FOR(j, PANEL_WIDTH) panel[i][j] = j < width ? a[i][first + j] : 0;
    }

    /* Eliminate within the panel. Its column j is the matrix's column k. */
    FOR(j, width) {
      const long k = first + j;
      long pivot = k;
      for (long i = k + 1; i < CELL_UNKNOWNS; i++) {
        if (fabs(panel[i][j]) > PIVOT_GAIN * fabs(panel[pivot][j])) pivot = i;
      }
      swapped_with[k] = pivot;
      if (swapped_with[k] != k) {
        swap(panel[k], panel[pivot], PANEL_WIDTH);
        swap(a[k], a[pivot], CELL_UNKNOWNS);
      }
      const double scale = 1 / panel[k][j];
      double is_kept[PANEL_WIDTH]; /* column j starts afresh, as that of the inverse */
      FOR(m, PANEL_WIDTH) {
        is_kept[m] = m != j;
        scaled_row[m] = scale * (m == j ? 1 : panel[k][m]);
      }
      FOR(i, CELL_UNKNOWNS) {
        const double factor = panel[i][j];
        FOR(m, PANEL_WIDTH) panel[i][m] = is_kept[m] * panel[i][m] - factor * scaled_row[m];
      }
      memcpy(panel[k], scaled_row, sizeof scaled_row);
    }

    /* The panel now tells how much of each pivot row every row gets. Do that in the other columns,
     * after moving the pivot rows out and leaving zeros in their place. */
    if (PANEL_WIDTH < CELL_UNKNOWNS) {
      memset(pivot_rows, 0, sizeof pivot_rows);
      FOR(j, width) swap(pivot_rows[j], a[first + j], CELL_UNKNOWNS);
      FOR(i, CELL_UNKNOWNS) {
        FOR(m, CELL_UNKNOWNS) {
          double sum = a[i][m];
          UNROLLED(j, PANEL_WIDTH) sum += panel[i][j] * pivot_rows[j][m];
          a[i][m] = sum;
        }
      }
    }

    FOR(i, CELL_UNKNOWNS) {
      FOR(j, width) a[i][first + j] = panel[i][j];
    }
  }

  /* Swapping the matrix's rows has swapped the inverse's columns. Undo that, last swap first. */
  for (long k = CELL_UNKNOWNS - 1; k >= 0; k--) {
    if (swapped_with[k] != k) {
      FOR(i, CELL_UNKNOWNS) swap(&a[i][k], &a[i][swapped_with[k]], 1);
    }
  }
}

/* Turns a cell's matrix A, which is in factors->inverse, into the Schur complement A - L S U.
 * S is the inverse in the previous cell of the line, U is that cell's coupling with this one, and L
 * is this cell's coupling with that one. */
static void eliminate_previous(CellFactors *factors) {
  const CellFactors *previous = factors - 1;
  const int side = previous->side_to_next;
  FOR(j, CELL_UNKNOWNS) {
    double negative_unit[DOFS] = {0};
    double u_column[CELL_UNKNOWNS] = {0};
    double su_column[CELL_UNKNOWNS] = {0};
    /* Column j is node j % DOFS of field j / DOFS. Subtracting U times minus that unit
     * vector from zero leaves U's column j. */
    negative_unit[j % DOFS] = -1;
    FOR(k, TRANSPORT_PARTS) {
      if (TRANSPORT_COLUMNS[k] == j / DOFS) {
        subtract_coupling(previous->couplings[k][side], side, previous->neighbour_side[side],
                          previous->orientation[side], negative_unit,
                          u_column + TRANSPORT_ROWS[k] * DOFS);
      }
    }
    FOR(k, CELL_UNKNOWNS) {
      if (u_column[k] != 0) {
        FOR(i, CELL_UNKNOWNS) su_column[i] += previous->inverse[k][i] * u_column[k];
      }
    }
    subtract_neighbour(factors, factors->side_to_previous, su_column, factors->inverse[j]);
  }
}

/* Puts a cell's matrix in factors->inverse, still to be inverted, and stores its couplings.
 * `unsolved_sides` has a bit for each side that faces a later line or another rank. */
static void assemble_cell(const Part *const *parts, long cell, int unsolved_sides,
                          CellFactors *factors) {
  FOR(k, FIELDS * FIELDS) {
    const Part *part = parts[k];
    double matrix[DOFS][DOFS] = {{0}};
    diagonal_matrix(part->block, cell, part->is_penalised ? unsolved_sides : 0, matrix);
    /* Multiplying by the sign once more takes it out again. */
    FOR(j, DOFS) {
      FOR(i, DOFS) {
        factors->inverse[part->column * DOFS + j][part->row * DOFS + i] = part->sign * matrix[j][i];
      }
    }
    if (k < TRANSPORT_PARTS) {
      FOR(side, SIDES) {
        if (factors->neighbour_position[side] >= 0) {
          store_coupling(part->block, cell, side, factors->couplings[k][side]);
          FOR(i, COUPLING_SIZE) factors->couplings[k][side][i] *= part->sign;
        }
      }
    }
  }
}

/* Computes the factors of all cells, by block elimination along each line. */
void factorise(const Sweeper *sweeper, const Part *const *parts, const int32_t *position_of_cell) {
  const Neighbours *mesh = sweeper->mesh;
  FOR(line, sweeper->line_count) {
    for (long position = sweeper->line_starts[line]; position < sweeper->line_starts[line + 1];
         position++) {
      CellFactors *factors = &sweeper->factors[position];
      const long cell = sweeper->cell_at[position];
      int unsolved_sides = 0; /* a bit for each side that faces another rank or a later line */
      FOR(side, SIDES) {
        const long neighbour = mesh->neighbour[cell * SIDES + side];
        factors->neighbour_position[side] =
            0 <= neighbour && neighbour < mesh->owned_count ? position_of_cell[neighbour] : -1;
        if (neighbour >= mesh->owned_count ||
            factors->neighbour_position[side] >= sweeper->line_starts[line + 1]) {
          unsolved_sides |= 1 << side;
        }
        if (factors->neighbour_position[side] < 0) continue;
        factors->neighbour_side[side] = mesh->neighbour_side[cell * SIDES + side];
        factors->orientation[side] = mesh->orientation[cell * SIDES + side];
        if (factors->neighbour_position[side] == position - 1) factors->side_to_previous = side;
        if (factors->neighbour_position[side] == position + 1) factors->side_to_next = side;
      }
      assemble_cell(parts, cell, unsolved_sides, factors);
      if (position > sweeper->line_starts[line]) eliminate_previous(factors);
      invert(factors->inverse);
    }
  }
}

/* Adds to x the result of one sweep on the residual r. Both have one field after another. */
void sweep(const Sweeper *sweeper, const double *r, double *x) {
  const int32_t *first_dof = sweeper->mesh->first_dof;
  const long field_length = sweeper->mesh->owned_count * DOFS;
  FOR(line, sweeper->line_count) {
    const long start = sweeper->line_starts[line];
    const long end = sweeper->line_starts[line + 1];
    double residual[CELL_UNKNOWNS];
    double change[CELL_UNKNOWNS];

    /* Forward substitution, which takes in the earlier lines and the previous cell of this one. */
    for (long position = start; position < end; position++) {
      const CellFactors *factors = &sweeper->factors[position];
      if (position + 2 < sweeper->mesh->owned_count) {
        __builtin_prefetch(r + first_dof[sweeper->cell_at[position + 2]]);
      }
      __builtin_prefetch(x + first_dof[sweeper->cell_at[position]], /* to write */ 1);
      FOR(field, FIELDS) {
        load_residual(r + field * field_length + first_dof[sweeper->cell_at[position]],
                      residual + field * DOFS);
      }
      FOR(side, SIDES) {
        const long neighbour = factors->neighbour_position[side];
        if (neighbour >= 0 && (neighbour < start || neighbour == position - 1)) {
          subtract_neighbour(factors, side, sweeper->correction[neighbour], residual);
        }
      }
      solve_in_cell(factors, residual, sweeper->correction[position]);
    }

    /* Back substitution, which takes in the next cell of the line. */
    for (long position = end - 1; position >= start; position--) {
      if (position < end - 1) {
        const CellFactors *factors = &sweeper->factors[position];
        memset(residual, 0, sizeof residual);
        subtract_neighbour(factors, factors->side_to_next, sweeper->correction[position + 1],
                           residual);
        solve_in_cell(factors, residual, change);
        FOR(i, CELL_UNKNOWNS) sweeper->correction[position][i] += change[i];
      }
      FOR(field, FIELDS) {
        add_correction(sweeper->correction[position] + field * DOFS,
                       x + field * field_length + first_dof[sweeper->cell_at[position]]);
      }
    }
  }
}

/* The transpose of `subtract_neighbour`. x has the values of the cell with these `factors`, and r
 * is the residual of the cell beyond its `side`. */
static void subtract_from_neighbour(const CellFactors *factors, int side, const double *x,
                                    double *r) {
  FOR(k, TRANSPORT_PARTS) {
    subtract_coupling_transposed(factors->couplings[k][side], side, factors->neighbour_side[side],
                                 factors->orientation[side], x + TRANSPORT_ROWS[k] * DOFS,
                                 r + TRANSPORT_COLUMNS[k] * DOFS);
  }
}

/* The transpose of `sweep`, with the same factors. It visits the lines upwind. */
void sweep_transposed(const Sweeper *sweeper, const double *r, double *x) {
  const int32_t *first_dof = sweeper->mesh->first_dof;
  const long field_length = sweeper->mesh->owned_count * DOFS;
  for (long line = sweeper->line_count - 1; line >= 0; line--) {
    const long start = sweeper->line_starts[line];
    const long end = sweeper->line_starts[line + 1];
    double residual[CELL_UNKNOWNS];

    /* Forward substitution, which takes in the later lines and the previous cell of this one. */
    for (long position = start; position < end; position++) {
      const CellFactors *factors = &sweeper->factors[position];
      FOR(field, FIELDS) {
        load_residual(r + field * field_length + first_dof[sweeper->cell_at[position]],
                      residual + field * DOFS);
      }
      FOR(side, SIDES) {
        const long neighbour = factors->neighbour_position[side];
        if (neighbour >= end || (neighbour == position - 1 && position > start)) {
          subtract_from_neighbour(&sweeper->factors[neighbour], factors->neighbour_side[side],
                                  sweeper->correction[neighbour], residual);
        }
      }
      FOR(j, CELL_UNKNOWNS) {
        sweeper->correction[position][j] = dot(CELL_UNKNOWNS, factors->inverse[j], residual);
      }
    }

    /* Back substitution, which takes in the next cell of the line. */
    for (long position = end - 1; position >= start; position--) {
      if (position < end - 1) {
        const CellFactors *factors = &sweeper->factors[position];
        memset(residual, 0, sizeof residual);
        const CellFactors *next = factors + 1;
        subtract_from_neighbour(next, next->side_to_previous, sweeper->correction[position + 1],
                                residual);
        FOR(j, CELL_UNKNOWNS) {
          sweeper->correction[position][j] += dot(CELL_UNKNOWNS, factors->inverse[j], residual);
        }
      }
      FOR(field, FIELDS) {
        add_correction(sweeper->correction[position] + field * DOFS,
                       x + field * field_length + first_dof[sweeper->cell_at[position]]);
      }
    }
  }
}
