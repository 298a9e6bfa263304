/* A block on quadrilaterals or hexahedra, less the terms that mix two reference axes.
 *
 * In the basis of the Gauss points, what is left couples only the points on one line through a
 * cell and its neighbours. On rectangular cells nothing is dropped.
 */
#define COUPLING_SIZE (3 * FACET_POINTS)
#define MOSTLY_OUTFLOW 0.25 /* what comes back over what leaves; a sweep is stable up to 1/3 */
typedef STORED coupling_entry;

INLINE void take_residual(const double *dofs, double *out) {
  double nodal[POINTS];
  UNROLLED(i, POINTS) nodal[i] = dofs[DOF_AT[i]];
  change_basis(TO_NODES, TRANSPOSED, nodal, out);
}

INLINE void add_solution(const double *in, double *dofs) {
  double nodal[POINTS];
  change_basis(TO_NODES, PLAIN, in, nodal);
  UNROLLED(i, POINTS) dofs[DOF_AT[i]] += nodal[i];
}

static void boundary_block(const source *s, long cell, double block[POINTS][POINTS]) {
  if (!add_boundary(s, cell, block)) return;
  double line[POINTS], changed[POINTS];
  FOR(j, POINTS) take_residual(block[j], changed), memcpy(block[j], changed, sizeof changed);
  FOR(i, POINTS) {
    FOR(j, POINTS) line[j] = block[j][i];
    take_residual(line, changed);
    FOR(j, POINTS) block[j][i] = changed[j];
  }
}

/* Fills a zeroed block, column by column.
 *
 * A cell's `unsolved` sides face later lines or other ranks. Where the flow mostly leaves by one,
 * the neighbour is taken to follow the cell. Taken as 0, it would drain a little at each cell, and
 * a smooth error would outlast the sweep on a long, fine mesh. */
static void own_block(const source *s, long cell, int unsolved, double block[POINTS][POINTS]) {
  boundary_block(s, cell, block);
  FOR(q, POINTS) block[q][q] += in_cell(s, cell, q, 0, 0);
  if (s->inside->facet_size) FOR(axis, DIM) FOR(q, FACET_POINTS) {
    const long start = line_start(axis, q), stride = power(N, axis);
    double line[N][N] = {{0}};
    FOR(g, N) {
      const double *slopes = GAUSS_SLOPES + g * N;
      const double diffusion = in_cell(s, cell, start + g * stride, 1 + axis, 1 + axis);
      const double advection = in_cell(s, cell, start + g * stride, 1 + axis, 0);
      FOR(j, N) FOR(i, N) line[j][i] += slopes[i] * diffusion * slopes[j];
      FOR(i, N) line[g][i] += slopes[i] * advection;
    }
    FOR(end, 2) {
      const double *v = END_VALUES[end], *d = OUTWARD_SLOPES[end];
      const int side = 2 * axis + end;
      double of_value = in_flux(s, cell, side, q, 0), of_slope = in_flux(s, cell, side, q, 1);
      double mirrored = on_side(s, cell, side, q, s->inside->facet_places[SLOTS]); /* by the test's slope */
      if (unsolved >> side & 1) {
        const double returning = in_flux_beyond(s, cell, side, q, 0);
        if (returning < MOSTLY_OUTFLOW * of_value)
          of_value -= returning, of_slope = mirrored = 0;
        else if (s->mesh->cell[cell * SIDES + side] >= s->mesh->owned)
          of_value += MIN(of_value, returning); /* two ranks are each to close half of a jump */
      }
      FOR(j, N) FOR(i, N) line[j][i] += of_value * v[i] * v[j] + of_slope * v[i] * d[j] + mirrored * d[i] * v[j];
    }
    FOR(j, N) FOR(i, N) block[start + j * stride][start + i * stride] += line[j][i];
  }
}

static void store_coupling(const source *s, long cell, int side, coupling_entry *coupling) {
  FOR(q, FACET_POINTS) {
    coupling[q] = in_flux_beyond(s, cell, side, q, 0);
    coupling[FACET_POINTS + q] = in_flux_beyond(s, cell, side, q, 1);
    coupling[2 * FACET_POINTS + q] = -on_side(s, cell, side, q, s->inside->across_places[0]);
  }
}

/* Takes the neighbour's solution x into account in the residual r. */
static void couple(const coupling_entry *coupling, int side, int other_side, int turn, const double *x,
                   double *r) {
  double value[FACET_POINTS], slope[FACET_POINTS], flux[FACET_POINTS], jump[FACET_POINTS];
  UNROLLED(known, SIDES) if (known == other_side) trace(known, x, value, slope);
  FOR(q, FACET_POINTS) {
    const long there = TURNED[turn][q];
    flux[q] = coupling[q] * value[there] + coupling[FACET_POINTS + q] * slope[there];
    jump[q] = coupling[2 * FACET_POINTS + q] * value[there];
  }
  UNROLLED(known, SIDES) if (known == side) lift(known, flux, jump, r);
}

/* The transpose: x is in the cell whose coupling it is, and r in its neighbour. */
static void couple_transposed(const coupling_entry *coupling, int side, int other_side, int turn,
                              const double *x, double *r) {
  double value[FACET_POINTS], slope[FACET_POINTS], flux[FACET_POINTS], jump[FACET_POINTS];
  UNROLLED(known, SIDES) if (known == side) trace(known, x, value, slope);
  FOR(q, FACET_POINTS) {
    const long there = TURNED[turn][q];
    flux[there] = coupling[q] * value[q] + coupling[2 * FACET_POINTS + q] * slope[q];
    jump[there] = coupling[FACET_POINTS + q] * value[q];
  }
  UNROLLED(known, SIDES) if (known == other_side) lift(known, flux, jump, r);
}
