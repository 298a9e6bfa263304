/* What evaluate.c needs. The tables IN_CELL and ON_SIDE, of the FIELD and of the GEOMETRY, have the
 * basis as [slot][point][node]. */
#define MAX_NODES MAX(DOFS, GEOMETRY_NODES)

/* Writes a function's slots at the points of the cell, or of the side that it is seen from. */
INLINE void sample(int node_count, const double *in_cell, const double *on_side, bool on_facet,
                   const vec *nodal, Slots out) {
  const long point_count = on_facet ? FACET_POINTS : POINTS;
  NOT_UNROLLED(slot, SLOTS) {
    const double *basis = (on_facet ? on_side : in_cell) + slot * point_count * node_count;
    multiply(point_count, node_count, basis, PLAIN, nodal, out[slot]);
  }
}

static void sample_geometry(bool on_facet, const vec *nodal, Slots out) {
  sample(GEOMETRY_NODES, GEOMETRY_IN_CELL, GEOMETRY_ON_SIDE, on_facet, nodal, out);
}

static void sample_field(bool on_facet, const vec *nodal, Slots out) {
  sample(DOFS, FIELD_IN_CELL, FIELD_ON_SIDE, on_facet, nodal, out);
}

/* Adds to `nodal` the fluxes' integrals against each test function: `sample_field` transposed. */
static void integrate_fluxes(bool on_facet, Slots fluxes, vec *nodal) {
  const long point_count = on_facet ? FACET_POINTS : POINTS;
  NOT_UNROLLED(slot, SLOTS) {
    const double *basis = (on_facet ? FIELD_ON_SIDE : FIELD_IN_CELL) + slot * point_count * DOFS;
    multiply(point_count, DOFS, basis, TRANSPOSED | ADD, fluxes[slot], nodal);
  }
}
