/* A diagonal block on simplices, from this rank's rows of its matrix. */
#define COUPLING_SIZE (POINTS * POINTS)
typedef double coupling_entry;

typedef struct {
  const neighbours *mesh;
  const int64_t *first_column; /* of each cell */
  const int64_t *starts, *columns;
  const double *values;
} source;

INLINE void take_residual(const double *dofs, double *out) { FOR(i, POINTS) out[i] = dofs[i]; }
INLINE void add_solution(const double *in, double *dofs) { FOR(i, POINTS) dofs[i] += in[i]; }

/* Column by column. */
static void read_block(const source *s, long cell, long other, double *block) {
  FOR(i, POINTS) {
    const long row = s->mesh->first_dof[cell] + i;
    for (long k = s->starts[row]; k < s->starts[row + 1]; k++) {
      const long j = s->columns[k] - s->first_column[other];
      if (0 <= j && j < POINTS) block[j * POINTS + i] = s->values[k];
    }
  }
}

static void store_coupling(const source *s, long cell, int side, double *coupling) {
  memset(coupling, 0, COUPLING_SIZE * sizeof(double));
  read_block(s, cell, s->mesh->cell[cell * SIDES + side], coupling);
}

static double inflow(const source *s, long cell, int side) {
  double coupling[COUPLING_SIZE], sum = 0;
  store_coupling(s, cell, side, coupling);
  FOR(k, COUPLING_SIZE) sum -= coupling[k];
  return sum;
}

/* Sweeps turn unstable if the couplings on the `unsolved` sides are lumped here, as axial.h can. */
static void own_block(const source *s, long cell, int unsolved, double block[POINTS][POINTS]) {
  read_block(s, cell, cell, block[0]);
}

/* Takes the neighbour's solution x into account in the residual r. */
INLINE void couple(const double *coupling, int side, int other_side, int turn, const double *x,
                   double *r) {
  FOR(j, POINTS) FOR(i, POINTS) r[i] -= coupling[j * POINTS + i] * x[j];
}
