/* Newton's method for a whole 1D problem, from a good guess. It calls the other kernels, and those
 * of FFCx for the two ends of the cell, with no Python in between.
 *
 * A vector has one field after another, and then the scalar unknowns. The structs are filled in
 * facet_sums.py and compiled_newton.py, which also defines MAX_STEPS.
 */
#define LONGEST_STEP 1.0      /* beyond it, the guess was not a good one */
#define TARGET 1e-11          /* for the error that is left in any unknown */
#define ROUND_OFF 1e-8        /* the longest step that may be round-off, if steps stop shrinking */
#define SLOW_CONTRACTION 0.02 /* with steps that shrink less, a new Jacobian pays */
#define STALLED 0.5
#define DEPLETION 0.1 /* the least share of the vital sum that has to be left */

typedef void Tabulate(double *tensor, const double *coefficients, const double *constants,
                      const double *coordinates, const int *side, const uint8_t *permutation,
                      void *custom_data);

/* Some numbers that are read wherever they live. */
typedef struct {
  long count;
  const double *const *sources;
} Scattered;

/* One of FFCx's integrals on one facet. Entry i of its tensor is added to entry targets[i] of the
 * result, unless that index is negative. */
typedef struct {
  Tabulate *tabulate;
  const Scattered *coefficients;
  const Scattered *constants;
  const double *coordinates;
  const int *side;
  long size;
  const long *targets;
} FacetIntegral;

typedef struct {
  long count;
  const FacetIntegral *const *integrals;
  long size;
  double *values; /* the result */
} FacetSum;

/* The kernels of evaluate.c and sweep.c, with their arguments. */
typedef struct {
  void (*residual)(const void *state, double *const *out);
  void (*linearise)(const void *state, const void *blocks);
  void (*factorise)(const void *sweeper, const void *parts, const void *positions);
  void (*sweep)(const void *sweeper, const double *r, double *x);
  const void *state;
  const void *blocks;
  const void *sweeper;
  const void *parts;
  const void *positions;
  const Scattered *constants;
  double *gathered_constants; /* where `state` has them */
} Kernels;

/* The terminals whose current is given. Their potentials are the scalar unknowns. */
typedef struct {
  long count;
  double *const *potentials;  /* in V */
  const Scattered *given;     /* currents */
  const FacetSum *currents;   /* each terminal's, and then its slope by that terminal's potential */
  const FacetSum *rows;       /* [terminal][unknown], the currents' slopes by the fields */
  const FacetSum *columns;    /* [terminal][unknown], the residual's slopes by the potentials */
  const double *volts;        /* RT/F */
  double *responses;          /* [terminal][unknown], the fields' solution for each column */
  double *schur;              /* [terminal][terminal + 1], with room for a right-hand side */
} Circuit;

typedef struct {
  long field_count;
  long nodes; /* of each field */
  double *const *fields;
  const long *is_positive;     /* by field */
  const double *vital_weights; /* by field, in a sum that must not run out at any node */
  const double *vital_offsets; /* by node */
  const Kernels *kernels;
  const FacetSum *boundary_residual;
  const FacetSum *boundary_jacobian;
  const Circuit *circuit;
  double *residual;
  double *const *residual_by_field;
  double *step;
  double *first_vital_sums;
  double *residual_norms; /* one for each step */
} Newton;

static void gather(const Scattered *numbers, double *out) {
  FOR(i, numbers->count) out[i] = *numbers->sources[i];
}

static void add_up(const FacetSum *sum) {
  memset(sum->values, 0, sum->size * sizeof(double));
  FOR(k, sum->count) {
    const FacetIntegral *integral = sum->integrals[k];
    double coefficients[integral->coefficients->count + 1];
    double constants[integral->constants->count + 1];
    double tensor[integral->size];
    const uint8_t permutation = 0;
    gather(integral->coefficients, coefficients);
    gather(integral->constants, constants);
    memset(tensor, 0, sizeof tensor);
    integral->tabulate(tensor, coefficients, constants, integral->coordinates, integral->side,
                       &permutation, NULL);
    FOR(i, integral->size) {
      if (integral->targets[i] >= 0) sum->values[integral->targets[i]] += tensor[i];
    }
  }
}

/* Evaluates the fields' residual, and returns its norm. */
static double evaluate_residual(const Newton *newton, long size) {
  newton->kernels->residual(newton->kernels->state, newton->residual_by_field);
  add_up(newton->boundary_residual);
  FOR(i, size) newton->residual[i] += newton->boundary_residual->values[i];
  add_up(newton->circuit->currents);
  return sqrt(dot(size, newton->residual, newton->residual));
}

static void solve_fields(const Kernels *kernels, long size, const double *r, double *x) {
  memset(x, 0, size * sizeof(double));
  kernels->sweep(kernels->sweeper, r, x);
}

static void factorise_jacobian(const Newton *newton, long size) {
  const Kernels *kernels = newton->kernels;
  const Circuit *circuit = newton->circuit;
  kernels->linearise(kernels->state, kernels->blocks);
  add_up(newton->boundary_jacobian);
  kernels->factorise(kernels->sweeper, kernels->parts, kernels->positions);
  add_up(circuit->rows);
  add_up(circuit->columns);
  FOR(k, circuit->count) {
    solve_fields(kernels, size, circuit->columns->values + k * size, circuit->responses + k * size);
  }
}

/* Eliminates the fields from the terminals' equations, and solves those by Gauss's method. Their
 * matrix is one of conductances, and needs no pivoting. Writes the potentials' steps in V after the
 * fields' `step`, which it corrects. */
static void solve_circuit(const Circuit *circuit, long size, double *step) {
  const long count = circuit->count;
  double(*schur)[count + 1] = (double(*)[count + 1])circuit->schur;
  FOR(i, count) {
    const double *row = circuit->rows->values + i * size;
    FOR(j, count) schur[i][j] = -dot(size, row, circuit->responses + j * size);
    schur[i][i] += circuit->currents->values[count + i];
    const double excess = circuit->currents->values[i] - *circuit->given->sources[i];
    schur[i][count] = excess - dot(size, row, step);
  }
  FOR(pivot, count) {
    FOR(i, count) {
      const double factor = i == pivot ? 0 : schur[i][pivot] / schur[pivot][pivot];
      FOR(j, count + 1) schur[i][j] -= factor * schur[pivot][j];
    }
  }
  FOR(k, count) {
    step[size + k] = schur[k][count] / schur[k][k];
    FOR(i, size) step[i] -= step[size + k] * circuit->responses[k * size + i];
  }
}

/* Subtracts the step from the unknowns. Returns its length, which is NaN if any entry is. */
static double take_step(const Newton *newton, long size) {
  double length = 0;
  double sum = 0;
  FOR(field, newton->field_count) {
    double *values = newton->fields[field];
    const double *step = newton->step + field * newton->nodes;
    const double relative = newton->is_positive[field];
    FOR(i, newton->nodes) {
      values[i] -= step[i];
      const double change = fabs(step[i]) / (1 + relative * fabs(values[i]));
      length = MAX(length, change);
      sum += change;
    }
  }
  FOR(k, newton->circuit->count) {
    *newton->circuit->potentials[k] -= newton->step[size + k];
    length = MAX(length, fabs(newton->step[size + k]) / *newton->circuit->volts);
  }
  return isfinite(sum) ? length : NAN;
}

static double vital_sum(const Newton *newton, long node) {
  double sum = newton->vital_offsets[node];
  FOR(field, newton->field_count) sum += newton->vital_weights[field] * newton->fields[field][node];
  return sum;
}

static bool has_run_out(const Newton *newton) {
  FOR(node, newton->nodes) {
    if (!(vital_sum(newton, node) >= DEPLETION * newton->first_vital_sums[node])) return true;
  }
  return false;
}

/* Iterates from the unknowns' present values. Returns the number of steps to the solution, or 0 if
 * this takes more care, and the unknowns then hold nothing of use. */
long solve(const Newton *newton) {
  const long size = newton->field_count * newton->nodes;
  gather(newton->kernels->constants, newton->kernels->gathered_constants);
  FOR(node, newton->nodes) newton->first_vital_sums[node] = vital_sum(newton, node);
  double last_length = INFINITY;
  bool needs_jacobian = true;
  FOR(steps, MAX_STEPS) {
    newton->residual_norms[steps] = evaluate_residual(newton, size);
    if (needs_jacobian) factorise_jacobian(newton, size);
    solve_fields(newton->kernels, size, newton->residual, newton->step);
    solve_circuit(newton->circuit, size, newton->step);
    const double length = take_step(newton, size);
    if (!(length <= LONGEST_STEP) || has_run_out(newton)) return 0;

    const double contraction = length / last_length;
    const bool has_stalled = contraction > STALLED;
    const double error_left = steps == 0 || has_stalled ? length : 2 * contraction * length;
    if (error_left <= TARGET || (has_stalled && length <= ROUND_OFF)) return steps + 1;
    if (has_stalled && needs_jacobian && contraction > 1) return 0;
    needs_jacobian = contraction > SLOW_CONTRACTION && length > ROUND_OFF;
    last_length = length;
  }
  return 0;
}
