/* What evaluate.c needs. Seen from a side, the nodes come layer by layer, beginning on that side.
 *
 * The FIELD_ and GEOMETRY_ tables act on the nodes along one axis. VALUES and DERIVATIVES have a
 * row for each Gauss point. OUTWARD gives the outward derivative at the first node.
 */
#define MAX_NODES MAX_POINTS

/* Writes a function's slots at the points of the cell, or of the side that the nodes begin on.
 * The function has `nodes` nodes along each axis. */
INLINE void sample(int nodes, const double *values, const double *derivatives,
                   const double *outward, bool on_facet, const vec *nodal, Slots out) {
  if (!on_facet) {
    /* A slot is differentiated along the axis slot - 1, and so slot 0 along none. */
    NOT_UNROLLED(slot, SLOTS) {
      contract_all_axes(DIM, N, nodes, values, derivatives, slot - 1, PLAIN, nodal, out[slot]);
    }
    return;
  }
  /* Slot 1 is the outward derivative, which needs all layers. The others need only the first, and
   * are differentiated along the side's axis slot - 2. */
  vec outward_derivative[MAX_POINTS / MAX_N];
  contract(1, nodes, outward, PLAIN, power(nodes, DIM - 1), 1, nodal, outward_derivative);
  NOT_UNROLLED(slot, SLOTS) {
    contract_all_axes(DIM - 1, N, nodes, values, derivatives, slot - 2, PLAIN,
                      slot == 1 ? outward_derivative : nodal, out[slot]);
  }
}

INLINE void sample_geometry(bool on_facet, const vec *nodal, Slots out) {
  sample(GEOMETRY_N, GEOMETRY_VALUES, GEOMETRY_DERIVATIVES, GEOMETRY_OUTWARD, on_facet, nodal, out);
}

INLINE void sample_field(bool on_facet, const vec *nodal, Slots out) {
  sample(N, FIELD_VALUES, FIELD_DERIVATIVES, FIELD_OUTWARD, on_facet, nodal, out);
}

/* Adds to `nodal` the fluxes' integrals against each test function: `sample_field` transposed. */
static void integrate_fluxes(bool on_facet, Slots fluxes, vec *nodal) {
  if (!on_facet) {
    NOT_UNROLLED(slot, SLOTS) {
      contract_all_axes(DIM, N, N, FIELD_VALUES, FIELD_DERIVATIVES, slot - 1, TRANSPOSED | ADD,
                        fluxes[slot], nodal);
    }
    return;
  }
  vec outward_flux[FACET_POINTS] = {0}; /* slot 1, at the side's nodes */
  NOT_UNROLLED(slot, SLOTS) {
    contract_all_axes(DIM - 1, N, N, FIELD_VALUES, FIELD_DERIVATIVES, slot - 2, TRANSPOSED | ADD,
                      fluxes[slot], slot == 1 ? outward_flux : nodal);
  }
  contract(N, 1, FIELD_OUTWARD, ADD, FACET_POINTS, 1, outward_flux, nodal);
}
