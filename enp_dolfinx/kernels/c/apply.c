/* The product of one block of the Jacobian with a vector.
 *
 * A first pass over a batch does the cell integrals, and leaves a value and a flux at each point
 * of each side. A second pass, as soon as all neighbours have had their first, does the facets.
 * What lies between the two is kept in a ring that is small enough to stay in the cache.
 */
#define BATCH_SIZE (POINTS * CELL_SIZE + SIDES * FACET_POINTS * FACET_SIZE)

typedef struct {
  vec result[POINTS];
  vec traces[SIDES][2][FACET_POINTS];
} halfway;

typedef struct {
  const neighbours *mesh;
  const int32_t *place; /* of each batch in the ring */
  const int32_t *ready; /* the batch whose first pass each one's second has to wait for */
  halfway *ring;
} schedule;

/* Adds the product with a stored coefficient. `place` is as in pointwise.Pattern. */
INLINE vec add_term(vec sum, const vec *stored, int place, vec factor) {
  return place == 0 ? sum : place > 0 ? sum + stored[place - 1] * factor : sum - stored[-place - 1] * factor;
}

INLINE void first_pass(const vec *coefficients, const vec *nodal, halfway *out) {
  vec u[SLOTS][POINTS + 1], flux[DIM][POINTS + 1];
  change_basis(TO_GAUSS, PLAIN, nodal, u[0]);
  UNROLLED(axis, DIM) differentiate(DIM, axis, PLAIN, u[0], u[1 + axis]);
  FOR(q, POINTS) UNROLLED(i, SLOTS) {
    vec sum = {0};
    UNROLLED(j, SLOTS) sum = add_term(sum, coefficients + q * CELL_SIZE, CELL[i * SLOTS + j], u[j][q]);
    *(i ? &flux[i - 1][q] : &out->result[q]) = sum;
  }
  UNROLLED(axis, DIM) differentiate(DIM, axis, TRANSPOSED | ADD, flux[axis], out->result);

  UNROLLED(side, SIDES) {
    const vec *stored = coefficients + POINTS * CELL_SIZE + side * FACET_POINTS * FACET_SIZE;
    vec *value = out->traces[side][0], slopes[DIM][FACET_POINTS];
    trace(side, u[0], value, slopes[0]);
    UNROLLED(axis, DIM - 1) differentiate(DIM - 1, axis, PLAIN, value, slopes[1 + axis]);
    FOR(q, FACET_POINTS) {
      vec sum = {0};
      UNROLLED(j, SLOTS) sum = add_term(sum, stored + q * FACET_SIZE, FACET[j], j ? slopes[j - 1][q] : value[q]);
      out->traces[side][1][q] = sum;
    }
  }
}

INLINE void second_pass(const schedule *s, long batch, const vec *coefficients, vec *nodal) {
  const neighbours *mesh = s->mesh;
  halfway *own = &s->ring[s->place[batch]];
  vec beyond[SIDES][2][FACET_POINTS];
  FOR(lane, LANES) FOR(side, SIDES) {
    /* On the boundary all coefficients are 0, so a cell's own traces will do. */
    const long at = MIN(batch * LANES + lane, mesh->owned - 1) * SIDES + side;
    const bool interior = mesh->cell[at] >= 0;
    const unsigned long cell = interior ? mesh->cell[at] : at / SIDES;
    const vec *traces = s->ring[s->place[cell / LANES]].traces[interior ? mesh->side[at] : side][0];
    const double *source = (const double *)traces + cell % LANES;
    const short *turned = TURNED[mesh->turn[at]];
    UNROLLED(q, FACET_POINTS) {
      beyond[side][0][q][lane] = source[turned[q] * LANES];
      beyond[side][1][q][lane] = source[(FACET_POINTS + turned[q]) * LANES];
    }
  }
  UNROLLED(side, SIDES) {
    const vec *stored = coefficients + POINTS * CELL_SIZE + side * FACET_POINTS * FACET_SIZE;
    vec flux[SLOTS][FACET_POINTS];
    FOR(q, FACET_POINTS) {
      flux[0][q] = own->traces[side][1][q] - beyond[side][1][q];
      UNROLLED(i, DIM) {
        const vec *here = stored + q * FACET_SIZE;
        const vec sum = add_term((vec){0}, here, FACET[(1 + i) * SLOTS], own->traces[side][0][q]);
        flux[1 + i][q] = add_term(sum, here, ACROSS[i], beyond[side][0][q]);
      }
    }
    UNROLLED(axis, DIM - 1) if (FACET[(2 + axis) * SLOTS] || ACROSS[1 + axis])
        differentiate(DIM - 1, axis, TRANSPOSED | ADD, flux[2 + axis], flux[0]);
    lift(side, flux[0], flux[1], own->result);
  }
  change_basis(TO_GAUSS, TRANSPOSED, own->result, nodal);
}

static void start(const schedule *s, long batch, const vec *coefficients, const double *x,
                  const double *ghosts) {
  const neighbours *mesh = s->mesh;
  vec nodal[POINTS];
  FOR(lane, LANES) {
    const long cell = MIN(batch * LANES + lane, mesh->count - 1), first = mesh->first_dof[cell];
    const double *dofs = cell < mesh->owned ? x + first : ghosts + (first - mesh->owned * POINTS);
    UNROLLED(i, POINTS) nodal[i][lane] = dofs[DOF_AT[i]];
  }
  first_pass(coefficients + batch * BATCH_SIZE, nodal, &s->ring[s->place[batch]]);
}

static void finish(const schedule *s, long batch, const vec *coefficients, double *y) {
  vec nodal[POINTS];
  second_pass(s, batch, coefficients + batch * BATCH_SIZE, nodal);
  FOR(lane, MIN(LANES, s->mesh->owned - batch * LANES)) {
    double *dofs = y + s->mesh->first_dof[batch * LANES + lane];
    UNROLLED(i, POINTS) dofs[DOF_AT[i]] = nodal[i][lane];
  }
}

static bool all_zero(const double *x, long count) {
  for (long i = 0; i < count; i += 64) {
    bool any = false;
    for (long j = i; j < MIN(i + 64, count); j++) any |= x[j] != 0;
    if (any) return false;
  }
  return true;
}

void apply(const schedule *s, const vec *coefficients, const double *x, const double *ghosts,
           double *y) {
  const long owned = s->mesh->owned, count = s->mesh->count;
  /* Fieldsplit multiplies by whole rows of blocks, with zeros for the fields still to come. */
  if (all_zero(x, owned * POINTS) && all_zero(ghosts, (count - owned) * POINTS)) {
    memset(y, 0, owned * POINTS * sizeof(double));
    return;
  }
  const long whole = owned / LANES; /* the batches that hold no ghost */
  for (long batch = whole; batch * LANES < count; batch++) start(s, batch, coefficients, x, ghosts);
  long started = 0;
  for (long batch = 0; batch * LANES < owned; batch++) {
    while (started <= s->ready[batch]) start(s, started++, coefficients, x, ghosts);
    finish(s, batch, coefficients, y);
  }
}
