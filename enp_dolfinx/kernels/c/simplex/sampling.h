/* What evaluate.c needs. Each table has, for each slot, the basis at each point. */
#define MOST_NODES MAX(DOFS, GEOMETRY_NODES)

INLINE void sample(int nodes, const double *in_cell, const double *on_side, bool on_facet,
                   const vec *nodal, slots out) {
  const long points = on_facet ? FACET_POINTS : POINTS;
  _Pragma("GCC unroll 1") FOR(slot, SLOTS)
      multiply(points, nodes, (on_facet ? on_side : in_cell) + slot * points * nodes, PLAIN, nodal, out[slot]);
}

static void sample_geometry(bool on_facet, const vec *nodal, slots out) {
  sample(GEOMETRY_NODES, GEOMETRY_IN_CELL, GEOMETRY_ON_SIDE, on_facet, nodal, out);
}

static void sample_field(bool on_facet, const vec *nodal, slots out) {
  sample(DOFS, FIELD_IN_CELL, FIELD_ON_SIDE, on_facet, nodal, out);
}

/* Adds the transpose of `sample_field`. */
static void integrate(bool on_facet, slots fluxes, vec *nodal) {
  const long points = on_facet ? FACET_POINTS : POINTS;
  _Pragma("GCC unroll 1") FOR(slot, SLOTS)
      multiply(points, DOFS, (on_facet ? FIELD_ON_SIDE : FIELD_IN_CELL) + slot * points * DOFS,
               TRANSPOSED | ADD, fluxes[slot], nodal);
}
