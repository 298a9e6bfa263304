/* What apply.c needs. The expanded form of a function is its nodal values, and then its derivative
 * from vertex 0 toward each vertex. Those are of one degree less, and have LOWER_DOFS nodes. The
 * one toward vertex 0 is zero, and is there so that any edge's derivative is a difference of two.
 *
 * simplex_cell.py defines these tables. Those with LOWER_ in front are for the lower degree.
 *
 *   DIFFERENTIATION[DIM][LOWER_DOFS][DOFS]   from nodal values to those of each derivative
 *   VALUES[POINTS][DOFS]                     the basis at the cell's points
 *   DOFS_ON_SIDE[SIDES][FACET_DOFS]          the basis functions that are not zero on a side
 *   FACET_VALUES[FACET_POINTS][FACET_DOFS]   their values at the side's points
 *   CORNERS[SIDES][DIM]                      the vertices of each side
 *
 * Each `integrate` function is the transpose of an `evaluate` function. It sums the fluxes, which
 * have the quadrature weights in them, against the slots of each test function.
 */
#define EXPANDED_SIZE (DOFS + SIDES * LOWER_DOFS)
#define TOWARD(vertex) (DOFS + (vertex) * LOWER_DOFS) /* where that derivative begins */
#define EACH_SIDE(side) _Pragma("GCC unroll 1") for (int side = 0; side < SIDES; side++)

INLINE void expand(const vec *nodal, vec *expanded) {
  FOR(i, DOFS) expanded[i] = nodal[i];
  FOR(i, LOWER_DOFS) expanded[TOWARD(0) + i] = (vec){0};
  multiply(DIM * LOWER_DOFS, DOFS, DIFFERENTIATION, PLAIN, nodal, expanded + TOWARD(1));
}

INLINE void expand_transposed(vec *expanded, vec *nodal) {
  FOR(i, DOFS) nodal[i] = expanded[i];
  multiply(DIM * LOWER_DOFS, DOFS, DIFFERENTIATION, TRANSPOSED | ADD, expanded + TOWARD(1), nodal);
}

/* Writes a function's derivatives at the cell's points, and its value if the block reads that. */
INLINE void evaluate_in_cell(const vec *expanded, Slots out) {
  if (READS_VALUE) multiply(POINTS, DOFS, VALUES, PLAIN, expanded, out[0]);
  FOR(axis, DIM) {
    multiply(POINTS, LOWER_DOFS, LOWER_VALUES, PLAIN, expanded + TOWARD(1 + axis), out[1 + axis]);
  }
}

/* Overwrites `expanded` with the integrals of the fluxes over the cell. */
INLINE void integrate_in_cell(Slots fluxes, vec *expanded) {
  FOR(i, TOWARD(1)) expanded[i] = (vec){0};
  if (TESTS_VALUE) multiply(POINTS, DOFS, VALUES, TRANSPOSED, fluxes[0], expanded);
  FOR(axis, DIM) {
    multiply(POINTS, LOWER_DOFS, LOWER_VALUES, TRANSPOSED, fluxes[1 + axis],
             expanded + TOWARD(1 + axis));
  }
}

/* A side's axes run along edges: axis 0 from the opposite vertex to the side's first corner, and
 * the others from that corner to its other corners. These two return where the expanded form has
 * the derivative toward the vertex at which an axis ends, or starts. */
INLINE int toward_axis_end(int side, int axis) { return TOWARD(CORNERS[side][axis]); }

INLINE int toward_axis_start(int side, int axis) {
  return TOWARD(axis != 0 ? CORNERS[side][0] : side);
}

/* Writes a function's value, and its derivative along each of the side's axes, at its points. */
INLINE void evaluate_on_side(int side, const vec *expanded, vec out[SLOTS][FACET_POINTS]) {
  vec nodal[FACET_DOFS];
  UNROLLED(i, FACET_DOFS) nodal[i] = expanded[DOFS_ON_SIDE[side][i]];
  multiply(FACET_POINTS, FACET_DOFS, FACET_VALUES, PLAIN, nodal, out[0]);
  UNROLLED(axis, DIM) {
    const vec *end = expanded + toward_axis_end(side, axis);
    const vec *start = expanded + toward_axis_start(side, axis);
    UNROLLED(i, LOWER_FACET_DOFS) {
      nodal[i] = end[LOWER_DOFS_ON_SIDE[side][i]] - start[LOWER_DOFS_ON_SIDE[side][i]];
    }
    multiply(FACET_POINTS, LOWER_FACET_DOFS, LOWER_FACET_VALUES, PLAIN, nodal, out[1 + axis]);
  }
}

/* Adds the integrals of the fluxes over a side to `expanded`. */
INLINE void integrate_on_side(int side, vec fluxes[SLOTS][FACET_POINTS], vec *expanded) {
  vec nodal[FACET_DOFS];
  multiply(FACET_POINTS, FACET_DOFS, FACET_VALUES, TRANSPOSED, fluxes[0], nodal);
  UNROLLED(i, FACET_DOFS) expanded[DOFS_ON_SIDE[side][i]] += nodal[i];
  UNROLLED(axis, DIM) {
    if (SIDE_TESTS_DERIVATIVE[axis]) {
      vec *end = expanded + toward_axis_end(side, axis);
      vec *start = expanded + toward_axis_start(side, axis);
      multiply(FACET_POINTS, LOWER_FACET_DOFS, LOWER_FACET_VALUES, TRANSPOSED, fluxes[1 + axis],
               nodal);
      UNROLLED(i, LOWER_FACET_DOFS) {
        end[LOWER_DOFS_ON_SIDE[side][i]] += nodal[i];
        start[LOWER_DOFS_ON_SIDE[side][i]] -= nodal[i];
      }
    }
  }
}
