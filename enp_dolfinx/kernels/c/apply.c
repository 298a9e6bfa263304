/* The product of one block of the Jacobian with a vector, or of its transpose if IS_TRANSPOSED.
 *
 * A first pass over a batch does the cell integrals, and leaves a value and a flux at each point
 * of each side. A second pass, as soon as all neighbours have had their first, does the facets.
 * What lies between the two is kept in a ring that is small enough to stay in the cache.
 */
#define BATCH_SIZE (POINTS * CELL_SIZE + SIDES * FACET_POINTS * FACET_SIZE)

typedef struct {
  vec result[INNER];
  vec traces[SIDES][2][FACET_POINTS];
} halfway;

typedef struct {
  const neighbours *mesh;
  const int32_t *place; /* of each batch in the ring */
  const int32_t *ready; /* the batch whose first pass each one's second has to wait for */
  const int64_t *beyond; /* for each side of each cell: TURNS × where its neighbour's traces are + turn */
  halfway *ring;
} schedule;

/* Asks for one of `parts` shares of half of a later batch's coefficients. Left to itself, the
 * processor would load them in bursts, and stand idle during each. */
INLINE void look_ahead(const kept *half, int part, int parts) {
  const long share = (BATCH_SIZE / 2 + parts - 1) / parts;
  for (long i = 0; i < share; i += 64 / sizeof(kept)) __builtin_prefetch(half + part * share + i, 0, 2);
}

/* Adds the product with a stored coefficient. `place` is as in pointwise.Pattern. */
INLINE vec add_term(vec sum, const kept *stored, int place, vec factor) {
  return place == 0 ? sum : place > 0 ? sum + recall(stored + place - 1) * factor
                                      : sum - recall(stored - place - 1) * factor;
}

INLINE void cell_product(const kept *coefficients, const vec *inner, vec *result) {
  slots u, flux;
  cell_slots(inner, u);
  FOR(q, POINTS) UNROLLED(i, SLOTS) {
    vec sum = {0};
    UNROLLED(j, SLOTS) sum = add_term(sum, coefficients + q * CELL_SIZE, CELL[i * SLOTS + j], u[j][q]);
    flux[i][q] = sum;
  }
  test_in_cell(flux, result);
}

/* In the transpose, a cell's slopes act on its own values and on its neighbour's. Overwrites `own`. */
INLINE void transposed_traces(int side, const kept *stored, vec own[SLOTS][FACET_POINTS], halfway *out) {
  FOR(q, FACET_POINTS) {
    vec here = {0}, beyond = {0};
    UNROLLED(i, DIM) {
      here = add_term(here, stored + q * FACET_SIZE, FACET[(1 + i) * SLOTS], own[1 + i][q]);
      beyond = add_term(beyond, stored + q * FACET_SIZE, ACROSS[i], own[1 + i][q]);
      own[1 + i][q] = (vec){0};
    }
    out->traces[side][0][q] = own[0][q], out->traces[side][1][q] = beyond;
    own[0][q] = here;
  }
  test_on_facet(side, own, out->result);
}

INLINE void first_pass(const kept *coefficients, const vec *nodal, halfway *out) {
  vec inner[INNER];
  expand(nodal, inner);
  cell_product(coefficients, inner, out->result);
  EACH_SIDE(side) {
    const kept *stored = coefficients + POINTS * CELL_SIZE + side * FACET_POINTS * FACET_SIZE;
    vec own[SLOTS][FACET_POINTS];
    look_ahead(coefficients + BATCH_SIZE, LANES + side, LANES + SIDES);
    facet_slots(side, inner, own);
    if (IS_TRANSPOSED) transposed_traces(side, stored, own, out);
    else FOR(q, FACET_POINTS) {
      vec sum = {0};
      UNROLLED(j, SLOTS) sum = add_term(sum, stored + q * FACET_SIZE, FACET[j], own[j][q]);
      out->traces[side][0][q] = own[0][q], out->traces[side][1][q] = sum;
    }
  }
}

INLINE void second_pass(const schedule *s, long batch, const kept *coefficients,
                        const kept *ahead, vec *nodal) {
  halfway *own = &s->ring[s->place[batch]];
  vec beyond[SIDES][2][FACET_POINTS];
  FOR(lane, LANES) {
    look_ahead(ahead, lane, LANES + SIDES);
    UNROLLED(side, SIDES) {
      const uint64_t found = s->beyond[(batch * LANES + lane) * SIDES + side];
      const double *source = (const double *)s->ring + found / TURNS;
      const short *turned = TURNED[found % TURNS];
      UNROLLED(q, FACET_POINTS) {
        beyond[side][0][q][lane] = source[turned[q] * LANES];
        beyond[side][1][q][lane] = source[(FACET_POINTS + turned[q]) * LANES];
      }
    }
  }
  EACH_SIDE(side) {
    const kept *stored = coefficients + POINTS * CELL_SIZE + side * FACET_POINTS * FACET_SIZE;
    vec flux[SLOTS][FACET_POINTS];
    look_ahead(ahead, LANES + side, LANES + SIDES);
    if (IS_TRANSPOSED) FOR(q, FACET_POINTS) {
      const vec jump = own->traces[side][0][q] - beyond[side][0][q];
      UNROLLED(j, SLOTS) flux[j][q] = add_term((vec){0}, stored + q * FACET_SIZE, FACET[j], jump);
      flux[0][q] += beyond[side][1][q];
    }
    else FOR(q, FACET_POINTS) {
      flux[0][q] = own->traces[side][1][q] - beyond[side][1][q];
      UNROLLED(i, DIM) {
        const kept *here = stored + q * FACET_SIZE;
        const vec sum = add_term((vec){0}, here, FACET[(1 + i) * SLOTS], own->traces[side][0][q]);
        flux[1 + i][q] = add_term(sum, here, ACROSS[i], beyond[side][0][q]);
      }
    }
    test_on_facet(side, flux, own->result);
  }
  collect(own->result, nodal);
}

INLINE void gather(const neighbours *mesh, long batch, const kept *coefficients, const double *x,
                   const double *ghosts, vec *nodal) {
  FOR(lane, LANES) {
    const long cell = MIN(batch * LANES + lane, mesh->count - 1), first = mesh->first_dof[cell];
    const double *dofs = cell < mesh->owned ? x + first : ghosts + (first - mesh->owned * DOFS);
    look_ahead(coefficients + (batch + 1) * BATCH_SIZE, lane, LANES + SIDES);
    UNROLLED(i, DOFS) nodal[i][lane] = dofs[DOF_AT[i]];
  }
}

INLINE void scatter(const neighbours *mesh, long batch, const vec *nodal, double *y, long sign) {
  FOR(lane, MIN(LANES, mesh->owned - batch * LANES)) {
    double *dofs = y + mesh->first_dof[batch * LANES + lane];
    if (sign) UNROLLED(i, DOFS) dofs[DOF_AT[i]] += sign * nodal[i][lane];
    else UNROLLED(i, DOFS) dofs[DOF_AT[i]] = nodal[i][lane];
  }
}

static void start(const schedule *s, long batch, const kept *coefficients, const double *x,
                  const double *ghosts) {
  vec nodal[DOFS];
  gather(s->mesh, batch, coefficients, x, ghosts, nodal);
  first_pass(coefficients + batch * BATCH_SIZE, nodal, &s->ring[s->place[batch]]);
}

static void finish(const schedule *s, long batch, const kept *coefficients, double *y, long sign) {
  vec nodal[DOFS];
  const kept *ahead = coefficients + (s->ready[batch] + 1) * BATCH_SIZE + BATCH_SIZE / 2;
  second_pass(s, batch, coefficients + batch * BATCH_SIZE, ahead, nodal);
  scatter(s->mesh, batch, nodal, y, sign);
}

/* The blocks of a reaction have nothing on the facets. */
static void within_cells(const neighbours *mesh, const kept *coefficients, const double *x,
                         const double *ghosts, double *y, long sign) {
  for (long batch = 0; batch * LANES < mesh->owned; batch++) {
    vec nodal[DOFS], inner[INNER], result[INNER];
    gather(mesh, batch, coefficients, x, ghosts, nodal);
    expand(nodal, inner);
    cell_product(coefficients + batch * BATCH_SIZE, inner, result);
    collect(result, nodal);
    scatter(mesh, batch, nodal, y, sign);
  }
}

/* Writes the product to y, or adds it with a `sign`. */
void apply(const schedule *s, const kept *coefficients, const double *x, const double *ghosts,
           double *y, long sign) {
  if (!FACET_SIZE) return within_cells(s->mesh, coefficients, x, ghosts, y, sign);
  const long owned = s->mesh->owned, count = s->mesh->count;
  const long whole = owned / LANES; /* the batches that hold no ghost */
  for (long batch = whole; batch * LANES < count; batch++) start(s, batch, coefficients, x, ghosts);
  long started = 0;
  for (long batch = 0; batch * LANES < owned; batch++) {
    while (started <= s->ready[batch]) start(s, started++, coefficients, x, ghosts);
    finish(s, batch, coefficients, y, sign);
  }
}
