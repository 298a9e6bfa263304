/* A finite-volume matrix on the nodes, which resembles a diagonal block at any degree.
 *
 * Each node is linked to the next one along each axis, across facets too, and advection is
 * upwinded. That gives an M-matrix, on which algebraic multigrid finds the strong directions.
 */
#define MAX_ROW_LENGTH (1 + SIDES) /* a link towards each side, and the diagonal */

/* Returns the area that the node q of a side stands for, over that of the Gauss point q.
 * The coefficients have the Gauss points' weights in them. */
INLINE double area_ratio(long q) {
  double ratio = 1;
  UNROLLED(axis, DIM - 1) {
    const long i = q / power(N, axis) % N;
    ratio *= NODE_WEIGHTS[i] / GAUSS_WEIGHTS[i];
  }
  return ratio;
}

/* Returns the mean of a coefficient at the Gauss points i and i + 1 of the row along `axis` that
 * leads to a side's point q, without their weights along that row. The coefficient is that of the
 * test function's derivative along the row, and of the slot `trial`. */
INLINE double mean_coefficient(const BlockView *block, long cell, int axis, long q, int i,
                               int trial) {
  const long point = row_start(axis, q) + i * power(N, axis);
  const double at_first = cell_coefficient(block, cell, point, 1 + axis, trial) / GAUSS_WEIGHTS[i];
  const double at_second =
      cell_coefficient(block, cell, point + power(N, axis), 1 + axis, trial) / GAUSS_WEIGHTS[i + 1];
  return (at_first + at_second) / 2;
}

/* Writes, for each owned node and each side, the next node towards that side, or -1, and the
 * weight with which the first node's equation depends on it. */
static void link_nodes(const BlockView *block, int32_t (*linked)[MAX_ROW_LENGTH],
                       double (*weights)[MAX_ROW_LENGTH]) {
  const Neighbours *mesh = block->mesh;
  FOR(cell, mesh->owned_count) {
    UNROLLED(axis, DIM) {
      FOR(q, FACET_POINTS) {
        long nodes[N]; /* the row along `axis` that leads to a side's node q */
        FOR(i, N) {
          nodes[i] = mesh->first_dof[cell] + DOF_AT[row_start(axis, q) + i * power(N, axis)];
        }

        /* Within the cell. Side 2 * axis is backwards along the row, and the next is forwards. */
        FOR(i, N - 1) {
          const double conductance =
              mean_coefficient(block, cell, axis, q, i, 1 + axis) / (NODES[i + 1] - NODES[i]);
          const double flow = -mean_coefficient(block, cell, axis, q, i, 0);
          linked[nodes[i]][2 * axis + 1] = nodes[i + 1];
          linked[nodes[i + 1]][2 * axis] = nodes[i];
          weights[nodes[i]][2 * axis + 1] = area_ratio(q) * (fabs(conductance) + MAX(-flow, 0));
          weights[nodes[i + 1]][2 * axis] = area_ratio(q) * (fabs(conductance) + MAX(flow, 0));
        }

        /* From each end of the row to the neighbour's node at the same place. */
        FOR(end, 2) {
          const long side = 2 * axis + end;
          const long cell_side = cell * SIDES + side;
          const long node = nodes[end * (N - 1)];
          linked[node][side] = -1;
          weights[node][side] = 0;
          if (mesh->neighbour[cell_side] < 0) continue;
          const int neighbour_axis = mesh->neighbour_side[cell_side] / 2;
          const int neighbour_end = mesh->neighbour_side[cell_side] % 2;
          const long in_neighbour =
              row_start(neighbour_axis, MATCHING_POINT[mesh->orientation[cell_side]][q]) +
              neighbour_end * (N - 1) * power(N, neighbour_axis);
          linked[node][side] = mesh->first_dof[mesh->neighbour[cell_side]] + DOF_AT[in_neighbour];
          weights[node][side] = area_ratio(q) * influx_coefficient(block, cell, side, q, 0);
        }
      }
    }
  }
}

/* Writes the matrix in compressed rows. The diagonal gives each row its sum in `row_sums`.
 * `columns` and `values` need room for MAX_ROW_LENGTH entries in each row, as the links are first
 * written there, and then compressed in place. */
void low_order_rows(const BlockView *block, const double *row_sums, int64_t *starts,
                    int32_t *columns, double *values) {
  link_nodes(block, (void *)columns, (void *)values);
  starts[0] = 0;
  long entry_count = 0;
  FOR(row, block->mesh->owned_count * POINTS) {
    double diagonal = row_sums[row];
    for (long k = row * MAX_ROW_LENGTH; k < row * MAX_ROW_LENGTH + SIDES; k++) {
      if (columns[k] >= 0) {
        diagonal += values[k];
        columns[entry_count] = columns[k];
        values[entry_count] = -values[k];
        entry_count++;
      }
    }
    columns[entry_count] = row;
    values[entry_count] = diagonal;
    entry_count++;
    starts[row + 1] = entry_count;
  }
}
