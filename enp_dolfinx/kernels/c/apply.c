/* The product of one block of the Jacobian with a vector, or of its transpose if IS_TRANSPOSED.
 *
 * A first pass over a batch does the cell integrals, and leaves a value and a flux at each point
 * of each side. A second pass, as soon as all neighbours have had their first, does the facets.
 * What lies between the two is kept in a ring of buffers that is small enough to stay in the cache.
 *
 * sources.py defines the block's three PATTERN tables, as in pointwise.Pattern, and how many
 * coefficients it stores PER_CELL_POINT and PER_FACET_POINT. The shape's product.h defines the
 * expanded form of a function, and the steps between that and the points.
 */
#define PER_BATCH (POINTS * PER_CELL_POINT + SIDES * FACET_POINTS * PER_FACET_POINT)
#define CACHE_LINE_BYTES 64
#define PREFETCH_STEPS (LANES + SIDES) /* a pass prefetches once for each lane and each side */

/* The traces at a point of a side: the cell's value, and its share of the flux out of the cell. */
enum { VALUE, FLUX, TRACES };

/* What the first pass over a batch leaves for second passes. */
typedef struct {
  vec result[EXPANDED_SIZE]; /* the product so far */
  vec traces[SIDES][TRACES][FACET_POINTS];
} Buffer;

/* From schedule.py. */
typedef struct {
  const Neighbours *mesh;
  const int32_t *buffer_of_batch;
  const int32_t *waits_for; /* by batch, the last batch whose first pass its second pass needs */
  /* For each side of each cell: ORIENTATIONS * offset + orientation, where the neighbour's traces
   * begin `offset` doubles into the buffers. */
  const int64_t *neighbour_traces;
  Buffer *buffers;
} Schedule;

/* The block that multiplies. As in a BlockView, the `diffusion_factors` may be NULL. */
typedef struct {
  const stored_vec *coefficients;
  const vec *diffusion_factors; /* by batch */
} Block;

/* A batch's share of the block. */
typedef struct {
  const stored_vec *coefficients;
  vec diffusion_factor;
} Batch;

INLINE Batch batch_of(const Block *block, long batch) {
  const vec ones = (vec){0} + 1;
  return (Batch){block->coefficients + batch * PER_BATCH,
                 block->diffusion_factors ? block->diffusion_factors[batch] : ones};
}

/* Asks for one of `steps` equal shares of half of a later batch's coefficients. Left to itself,
 * the processor would load them in bursts, and stand idle during each. First passes ask for the
 * first half of a batch, and second passes for the second. */
INLINE void prefetch_share(const stored_vec *half, int step, int steps) {
  const long share = (PER_BATCH / 2 + steps - 1) / steps;
  for (long i = 0; i < share; i += CACHE_LINE_BYTES / sizeof(stored_vec)) {
    __builtin_prefetch(half + step * share + i, /* to read */ 0, /* into the outer caches */ 2);
  }
}

/* Returns sum + coefficient * factor. The `signed_index` is k for the k-th of the point's
 * `coefficients`, from 1, -k for its negative, or 0 for 0. It is known when compiling. */
INLINE vec add_term(vec sum, const stored_vec *coefficients, int signed_index, vec factor) {
  return signed_index == 0  ? sum
         : signed_index > 0 ? sum + from_stored(coefficients + signed_index - 1) * factor
                            : sum - from_stored(coefficients - signed_index - 1) * factor;
}

/* Writes the cell integrals' share of the product. It and the input are in the expanded form. */
INLINE void cell_product(Batch own, const vec *expanded, vec *result) {
  Slots u, fluxes;
  evaluate_in_cell(expanded, u);
  FOR(q, POINTS) {
    const stored_vec *at_point = own.coefficients + q * PER_CELL_POINT;
    UNROLLED(test, SLOTS) {
      vec flux = {0};
      UNROLLED(axis, DIM) {
        flux = add_term(flux, at_point, CELL_PATTERN[test * SLOTS + 1 + axis], u[1 + axis][q]);
      }
      if (test > 0) flux *= own.diffusion_factor;
      fluxes[test][q] = add_term(flux, at_point, CELL_PATTERN[test * SLOTS], u[0][q]);
    }
  }
  integrate_in_cell(fluxes, result);
}

/* Does the first pass on one side, for the transpose. There, a cell's derivatives act on its own
 * values, which is added to the result at once, and on its neighbour's, which is left as the flux.
 * `u` has the input's slots on the side, and is overwritten. */
INLINE void transposed_traces(int side, const stored_vec *on_side, vec diffusion_factor,
                              vec u[SLOTS][FACET_POINTS], Buffer *out) {
  FOR(q, FACET_POINTS) {
    vec for_this_cell = {0};
    vec for_neighbour = {0};
    UNROLLED(axis, DIM) {
      for_this_cell = add_term(for_this_cell, on_side + q * PER_FACET_POINT,
                               FACET_PATTERN[(1 + axis) * SLOTS], u[1 + axis][q]);
      for_neighbour = add_term(for_neighbour, on_side + q * PER_FACET_POINT,
                               NEIGHBOUR_PATTERN[axis], u[1 + axis][q]);
      u[1 + axis][q] = (vec){0};
    }
    out->traces[side][VALUE][q] = u[0][q];
    out->traces[side][FLUX][q] = diffusion_factor * for_neighbour;
    u[0][q] = diffusion_factor * for_this_cell;
  }
  integrate_on_side(side, u, out->result);
}

/* Does a batch's cell integrals, and leaves its traces. */
INLINE void first_pass(Batch own, const vec *nodal, Buffer *out) {
  const stored_vec *coefficients = own.coefficients;
  vec expanded[EXPANDED_SIZE];
  expand(nodal, expanded);
  cell_product(own, expanded, out->result);
  EACH_SIDE(side) {
    const stored_vec *on_side =
        coefficients + POINTS * PER_CELL_POINT + side * FACET_POINTS * PER_FACET_POINT;
    vec u[SLOTS][FACET_POINTS];
    prefetch_share(coefficients + PER_BATCH, LANES + side, PREFETCH_STEPS);
    evaluate_on_side(side, expanded, u);
    if (IS_TRANSPOSED) {
      transposed_traces(side, on_side, own.diffusion_factor, u, out);
    } else {
      FOR(q, FACET_POINTS) {
        const stored_vec *at_point = on_side + q * PER_FACET_POINT;
        vec diffusive = {0};
        UNROLLED(axis, DIM) {
          diffusive = add_term(diffusive, at_point, FACET_PATTERN[1 + axis], u[1 + axis][q]);
        }
        out->traces[side][VALUE][q] = u[0][q];
        out->traces[side][FLUX][q] =
            add_term(own.diffusion_factor * diffusive, at_point, FACET_PATTERN[0], u[0][q]);
      }
    }
  }
}

/* Adds a batch's facet integrals to its result so far, and writes the whole product to `nodal`.
 * `upcoming` are the coefficients to prefetch. */
INLINE void second_pass(const Schedule *schedule, long batch, Batch own, const stored_vec *upcoming,
                        vec *nodal) {
  const stored_vec *coefficients = own.coefficients;
  Buffer *buffer = &schedule->buffers[schedule->buffer_of_batch[batch]];

  /* Gather the neighbours' traces, in the order of each cell's own points. */
  vec neighbour[SIDES][TRACES][FACET_POINTS];
  FOR(lane, LANES) {
    prefetch_share(upcoming, lane, PREFETCH_STEPS);
    UNROLLED(side, SIDES) {
      const uint64_t location = schedule->neighbour_traces[(batch * LANES + lane) * SIDES + side];
      const double *traces = (const double *)schedule->buffers + location / ORIENTATIONS;
      const short *matching = MATCHING_POINT[location % ORIENTATIONS];
      UNROLLED(q, FACET_POINTS) {
        neighbour[side][VALUE][q][lane] = traces[matching[q] * LANES];
        neighbour[side][FLUX][q][lane] = traces[(FACET_POINTS + matching[q]) * LANES];
      }
    }
  }

  EACH_SIDE(side) {
    const stored_vec *on_side =
        coefficients + POINTS * PER_CELL_POINT + side * FACET_POINTS * PER_FACET_POINT;
    vec fluxes[SLOTS][FACET_POINTS];
    prefetch_share(upcoming, LANES + side, PREFETCH_STEPS);
    if (IS_TRANSPOSED) {
      /* The transpose of the flux acts on the jump in the values. */
      FOR(q, FACET_POINTS) {
        const vec jump = buffer->traces[side][VALUE][q] - neighbour[side][VALUE][q];
        UNROLLED(slot, SLOTS) {
          fluxes[slot][q] = add_term((vec){0}, on_side + q * PER_FACET_POINT, FACET_PATTERN[slot],
                                     slot > 0 ? own.diffusion_factor * jump : jump);
        }
        fluxes[0][q] += neighbour[side][FLUX][q];
      }
    } else {
      /* The test function's value takes the net flux, and its derivatives take both values. */
      FOR(q, FACET_POINTS) {
        fluxes[0][q] = buffer->traces[side][FLUX][q] - neighbour[side][FLUX][q];
        const stored_vec *at_point = on_side + q * PER_FACET_POINT;
        const vec own_value = own.diffusion_factor * buffer->traces[side][VALUE][q];
        const vec other_value = own.diffusion_factor * neighbour[side][VALUE][q];
        UNROLLED(axis, DIM) {
          const vec from_this_cell =
              add_term((vec){0}, at_point, FACET_PATTERN[(1 + axis) * SLOTS], own_value);
          fluxes[1 + axis][q] =
              add_term(from_this_cell, at_point, NEIGHBOUR_PATTERN[axis], other_value);
        }
      }
    }
    integrate_on_side(side, fluxes, buffer->result);
  }
  expand_transposed(buffer->result, nodal);
}

/* Reads a batch's values from x, or from `ghosts`. Lanes beyond the last cell repeat that cell.
 * `coefficients` are those of the whole block, and are only prefetched. */
INLINE void gather(const Neighbours *mesh, long batch, const stored_vec *coefficients,
                   const double *x, const double *ghosts, vec *nodal) {
  FOR(lane, LANES) {
    const long cell = MIN(batch * LANES + lane, mesh->cell_count - 1);
    const long first_dof = mesh->first_dof[cell];
    const double *dofs = cell < mesh->owned_count
                             ? x + first_dof
                             : ghosts + (first_dof - mesh->owned_count * DOFS);
    prefetch_share(coefficients + (batch + 1) * PER_BATCH, lane, PREFETCH_STEPS);
    UNROLLED(i, DOFS) nodal[i][lane] = dofs[DOF_AT[i]];
  }
}

/* Writes a batch's owned values to y if `sign` is 0, or else adds them times `sign`. */
INLINE void scatter(const Neighbours *mesh, long batch, const vec *nodal, double *y, long sign) {
  FOR(lane, MIN(LANES, mesh->owned_count - batch * LANES)) {
    double *dofs = y + mesh->first_dof[batch * LANES + lane];
    if (sign) {
      UNROLLED(i, DOFS) dofs[DOF_AT[i]] += sign * nodal[i][lane];
    } else {
      UNROLLED(i, DOFS) dofs[DOF_AT[i]] = nodal[i][lane];
    }
  }
}

/* Reads a batch's input, and does its first pass. */
static void start_batch(const Schedule *schedule, long batch, const Block *block, const double *x,
                        const double *ghosts) {
  vec nodal[DOFS];
  gather(schedule->mesh, batch, block->coefficients, x, ghosts, nodal);
  first_pass(batch_of(block, batch), nodal, &schedule->buffers[schedule->buffer_of_batch[batch]]);
}

/* Does a batch's second pass, and writes its rows of the product. */
static void finish_batch(const Schedule *schedule, long batch, const Block *block, double *y,
                         long sign) {
  vec nodal[DOFS];
  /* The second half of the coefficients of the batch that starts next. */
  const stored_vec *upcoming =
      block->coefficients + (schedule->waits_for[batch] + 1) * PER_BATCH + PER_BATCH / 2;
  second_pass(schedule, batch, batch_of(block, batch), upcoming, nodal);
  scatter(schedule->mesh, batch, nodal, y, sign);
}

/* Does the product in one pass, for a block with nothing on the facets, such as a reaction's. */
static void apply_within_cells(const Neighbours *mesh, const Block *block, const double *x,
                               const double *ghosts, double *y, long sign) {
  for (long batch = 0; batch * LANES < mesh->owned_count; batch++) {
    vec nodal[DOFS], expanded[EXPANDED_SIZE], result[EXPANDED_SIZE];
    gather(mesh, batch, block->coefficients, x, ghosts, nodal);
    expand(nodal, expanded);
    cell_product(batch_of(block, batch), expanded, result);
    expand_transposed(result, nodal);
    scatter(mesh, batch, nodal, y, sign);
  }
}

/* Multiplies the block by the vector that has the owned values x, and these `ghosts`.
 * Writes the product to y if `sign` is 0, or else adds it times `sign`. */
void apply(const Schedule *schedule, const Block *block, const double *x, const double *ghosts,
           double *y, long sign) {
  if (PER_FACET_POINT == 0) {
    apply_within_cells(schedule->mesh, block, x, ghosts, y, sign);
    return;
  }
  const long owned_count = schedule->mesh->owned_count;
  const long cell_count = schedule->mesh->cell_count;

  /* Batches that are full of owned cells share the ring. The rest have buffers to themselves. */
  const long ring_batch_count = owned_count / LANES;
  for (long batch = ring_batch_count; batch * LANES < cell_count; batch++) {
    start_batch(schedule, batch, block, x, ghosts);
  }

  long next_to_start = 0;
  for (long batch = 0; batch * LANES < owned_count; batch++) {
    while (next_to_start <= schedule->waits_for[batch]) {
      start_batch(schedule, next_to_start++, block, x, ghosts);
    }
    finish_batch(schedule, batch, block, y, sign);
  }
}
