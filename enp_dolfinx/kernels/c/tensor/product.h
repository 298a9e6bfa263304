/* What apply.c needs. The expanded form of a function is its values at the Gauss points.
 *
 * Each `integrate` function is the transpose of an `evaluate` function. It sums the fluxes, which
 * have the quadrature weights in them, against the slots of each test function.
 */
#define EXPANDED_SIZE POINTS
#define EACH_SIDE(side) UNROLLED(side, SIDES)

INLINE void expand(const vec *nodal, vec *expanded) {
  change_basis(NODES_TO_GAUSS, PLAIN, nodal, expanded);
}

INLINE void expand_transposed(vec *expanded, vec *nodal) {
  change_basis(NODES_TO_GAUSS, TRANSPOSED, expanded, nodal);
}

/* Writes a function's value and its derivatives at the cell's points. */
INLINE void evaluate_in_cell(const vec *expanded, Slots out) {
  FOR(q, POINTS) out[0][q] = expanded[q];
  UNROLLED(axis, DIM) differentiate(DIM, axis, PLAIN, expanded, out[1 + axis]);
}

/* Overwrites `expanded` with the integrals of the fluxes over the cell. */
INLINE void integrate_in_cell(Slots fluxes, vec *expanded) {
  FOR(q, POINTS) expanded[q] = fluxes[0][q];
  if (TESTS_DERIVATIVE) {
    UNROLLED(axis, DIM) differentiate(DIM, axis, TRANSPOSED | ADD, fluxes[1 + axis], expanded);
  }
}

/* Writes a function's value, its outward derivative and then its derivatives along the side. */
INLINE void evaluate_on_side(int side, const vec *expanded, vec out[SLOTS][FACET_POINTS]) {
  trace(side, expanded, out[0], out[1]);
  UNROLLED(axis, DIM - 1) differentiate(DIM - 1, axis, PLAIN, out[0], out[2 + axis]);
}

/* Adds the integrals of the fluxes over a side to `expanded`. It changes fluxes[0]. */
INLINE void integrate_on_side(int side, vec fluxes[SLOTS][FACET_POINTS], vec *expanded) {
  UNROLLED(axis, DIM - 1) {
    if (SIDE_TESTS_DERIVATIVE[1 + axis]) {
      differentiate(DIM - 1, axis, TRANSPOSED | ADD, fluxes[2 + axis], fluxes[0]);
    }
  }
  add_trace_transposed(side, fluxes[0], fluxes[1], expanded);
}
