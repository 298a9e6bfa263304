/* What evaluate.c needs. Seen from a side, the nodes come layer by layer. */
#define MOST_NODES MOST_POINTS

INLINE void sample(int size, const double *values, const double *slopes, const double *outward,
                   bool on_facet, const vec *nodal, slots out) {
  if (!on_facet) {
    _Pragma("GCC unroll 1") FOR(slot, SLOTS)
        transform(DIM, N, size, values, slopes, slot - 1, PLAIN, nodal, out[slot]);
    return;
  }
  vec slope[MOST_POINTS / WIDEST];
  contract(1, size, outward, PLAIN, power(size, DIM - 1), 1, nodal, slope);
  _Pragma("GCC unroll 1") FOR(slot, SLOTS) transform(DIM - 1, N, size, values, slopes, slot - 2,
                                                     PLAIN, slot == 1 ? slope : nodal, out[slot]);
}

INLINE void sample_geometry(bool on_facet, const vec *nodal, slots out) {
  sample(G, GEOMETRY_VALUES, GEOMETRY_SLOPES, GEOMETRY_OUTWARD, on_facet, nodal, out);
}

INLINE void sample_field(bool on_facet, const vec *nodal, slots out) {
  sample(N, FIELD_VALUES, FIELD_SLOPES, FIELD_OUTWARD, on_facet, nodal, out);
}

/* Adds the transpose of `sample_field`. */
static void integrate(bool on_facet, slots fluxes, vec *nodal) {
  if (!on_facet) {
    _Pragma("GCC unroll 1") FOR(slot, SLOTS) transform(DIM, N, N, FIELD_VALUES, FIELD_SLOPES, slot - 1,
                                                       TRANSPOSED | ADD, fluxes[slot], nodal);
    return;
  }
  vec slope[FACET_POINTS] = {0};
  _Pragma("GCC unroll 1") FOR(slot, SLOTS)
      transform(DIM - 1, N, N, FIELD_VALUES, FIELD_SLOPES, slot - 2, TRANSPOSED | ADD, fluxes[slot],
                slot == 1 ? slope : nodal);
  contract(N, 1, FIELD_OUTWARD, ADD, FACET_POINTS, 1, slope, nodal);
}
