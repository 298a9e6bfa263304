"""Matches the boundaries and the regions of a case with the facets and the cells of its mesh."""
