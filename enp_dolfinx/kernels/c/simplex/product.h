/* What apply.c needs. Inside a cell, a function is known by its nodal values, and then by its
 * derivative from vertex 0 toward each vertex. Those are of one degree less, and have LOWER nodes. */
#define INNER (DOFS + SIDES * LOWER)
#define TOWARD(vertex) (DOFS + (vertex) * LOWER)

INLINE void expand(const vec *nodal, vec *inner) {
  FOR(i, DOFS) inner[i] = nodal[i];
  FOR(i, LOWER) inner[TOWARD(0) + i] = (vec){0};
  multiply(DIM * LOWER, DOFS, DERIVE, PLAIN, nodal, inner + TOWARD(1));
}

INLINE void collect(vec *inner, vec *nodal) {
  FOR(i, DOFS) nodal[i] = inner[i];
  multiply(DIM * LOWER, DOFS, DERIVE, TRANSPOSED | ADD, inner + TOWARD(1), nodal);
}

INLINE void cell_slots(const vec *inner, slots out) {
  if (READS_VALUE) multiply(POINTS, DOFS, VALUES, PLAIN, inner, out[0]);
  FOR(axis, DIM) multiply(POINTS, LOWER, LOWER_VALUES, PLAIN, inner + TOWARD(1 + axis), out[1 + axis]);
}

INLINE void test_in_cell(slots fluxes, vec *inner) {
  FOR(i, TOWARD(1)) inner[i] = (vec){0};
  if (TESTS_VALUE) multiply(POINTS, DOFS, VALUES, TRANSPOSED, fluxes[0], inner);
  FOR(axis, DIM)
      multiply(POINTS, LOWER, LOWER_VALUES, TRANSPOSED, fluxes[1 + axis], inner + TOWARD(1 + axis));
}

/* A side's axes run along edges: from the opposite vertex to its first corner, and from that to
 * its other corners. */
INLINE int axis_end(int side, int axis) { return TOWARD(CORNERS[side][axis]); }
INLINE int axis_start(int side, int axis) { return TOWARD(axis ? CORNERS[side][0] : side); }

INLINE void facet_slots(int side, const vec *inner, vec out[SLOTS][FACET_POINTS]) {
  vec nodal[FACET_DOFS];
  UNROLLED(i, FACET_DOFS) nodal[i] = inner[ON_SIDE[side][i]];
  multiply(FACET_POINTS, FACET_DOFS, FACET_VALUES, PLAIN, nodal, out[0]);
  UNROLLED(axis, DIM) {
    const vec *end = inner + axis_end(side, axis), *start = inner + axis_start(side, axis);
    UNROLLED(i, FACET_LOWER) nodal[i] = end[LOWER_ON_SIDE[side][i]] - start[LOWER_ON_SIDE[side][i]];
    multiply(FACET_POINTS, FACET_LOWER, FACET_LOWER_VALUES, PLAIN, nodal, out[1 + axis]);
  }
}

INLINE void test_on_facet(int side, vec fluxes[SLOTS][FACET_POINTS], vec *inner) {
  vec nodal[FACET_DOFS];
  multiply(FACET_POINTS, FACET_DOFS, FACET_VALUES, TRANSPOSED, fluxes[0], nodal);
  UNROLLED(i, FACET_DOFS) inner[ON_SIDE[side][i]] += nodal[i];
  UNROLLED(axis, DIM) if (SIDE_TESTS_SLOPE[axis]) {
    vec *end = inner + axis_end(side, axis), *start = inner + axis_start(side, axis);
    multiply(FACET_POINTS, FACET_LOWER, FACET_LOWER_VALUES, TRANSPOSED, fluxes[1 + axis], nodal);
    UNROLLED(i, FACET_LOWER) end[LOWER_ON_SIDE[side][i]] += nodal[i], start[LOWER_ON_SIDE[side][i]] -= nodal[i];
  }
}

#define EACH_SIDE(side) _Pragma("GCC unroll 1") for (int side = 0; side < SIDES; side++)
