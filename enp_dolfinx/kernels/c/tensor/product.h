/* What apply.c needs. Inside a cell, a function is known by its values at the Gauss points. */
#define INNER POINTS

INLINE void expand(const vec *nodal, vec *inner) { change_basis(TO_GAUSS, PLAIN, nodal, inner); }
INLINE void collect(vec *inner, vec *nodal) { change_basis(TO_GAUSS, TRANSPOSED, inner, nodal); }

INLINE void cell_slots(const vec *inner, slots out) {
  FOR(q, POINTS) out[0][q] = inner[q];
  UNROLLED(axis, DIM) differentiate(DIM, axis, PLAIN, inner, out[1 + axis]);
}

INLINE void test_in_cell(slots fluxes, vec *inner) {
  FOR(q, POINTS) inner[q] = fluxes[0][q];
  if (TESTS_SLOPE) UNROLLED(axis, DIM) differentiate(DIM, axis, TRANSPOSED | ADD, fluxes[1 + axis], inner);
}

INLINE void facet_slots(int side, const vec *inner, vec out[SLOTS][FACET_POINTS]) {
  trace(side, inner, out[0], out[1]);
  UNROLLED(axis, DIM - 1) differentiate(DIM - 1, axis, PLAIN, out[0], out[2 + axis]);
}

INLINE void test_on_facet(int side, vec fluxes[SLOTS][FACET_POINTS], vec *inner) {
  UNROLLED(axis, DIM - 1) if (SIDE_TESTS_SLOPE[1 + axis])
      differentiate(DIM - 1, axis, TRANSPOSED | ADD, fluxes[2 + axis], fluxes[0]);
  lift(side, fluxes[0], fluxes[1], inner);
}

#define EACH_SIDE(side) UNROLLED(side, SIDES)
