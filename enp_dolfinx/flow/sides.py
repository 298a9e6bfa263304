"""What each exterior facet is to the flow."""

from collections.abc import Sequence

import numpy as np
from dolfinx import mesh as meshes

from ..meshing.domain import AXIS, Domain
from ..model.boundaries import Boundary, Inlet, Outlet, Symmetry
from .algebra.nodes import Facets, Mask

# The boundaries of `Sides.tagged_domain`.
INLETS = "in"
OUTLETS = "out"
OBLIQUE_SYMMETRY = "oblique"

# A facet is normal to an axis if its extent along that is below this share of its next larger one.
_FLATNESS_TOLERANCE = 1e-7


def facets_of(domain: Domain, boundaries: Sequence[Boundary], *kinds: type) -> Facets:
    """Return this rank's facets on the boundaries of these kinds.

    To a flow, a round cell's axis is a plane of symmetry.
    """
    tags = [domain.tags[boundary.name] for boundary in boundaries if isinstance(boundary, kinds)]
    if Symmetry in kinds and AXIS in domain.tags:
        tags.append(domain.tags[AXIS])
    return np.asarray(domain.facet_tags.indices[np.isin(domain.facet_tags.values, tags)])


def facets_except(domain: Domain, boundaries: Sequence[Boundary], *kinds: type) -> Facets:
    """Return this rank's exterior facets that are on no boundary of these kinds."""
    return np.setdiff1d(domain.facet_tags.indices, facets_of(domain, boundaries, *kinds))


class Sides:
    """This rank's exterior facets, sorted by their condition on the flow.

    Attributes:
        walls: The facets that the liquid sticks to, which include electrodes.
        symmetry_by_axis: For each axis, the facets of symmetry that are normal to it.
        oblique_symmetry: The other facets of symmetry.
    """

    def __init__(self, domain: Domain, boundaries: Sequence[Boundary]) -> None:
        self._domain = domain
        self.walls = facets_except(domain, boundaries, Inlet, Outlet, Symmetry)
        self.inlets = facets_of(domain, boundaries, Inlet)
        self.outlets = facets_of(domain, boundaries, Outlet)
        symmetry = facets_of(domain, boundaries, Symmetry)
        is_normal = _is_normal_to_axis(domain, symmetry)
        self.symmetry_by_axis = [symmetry[is_normal[:, axis]] for axis in range(domain.dimension)]
        self.oblique_symmetry = symmetry[~is_normal.any(axis=1)]

    def tagged_domain(self) -> Domain:
        """Return the domain with three boundaries: `INLETS`, `OUTLETS` and `OBLIQUE_SYMMETRY`."""
        groups = {
            INLETS: self.inlets,
            OUTLETS: self.outlets,
            OBLIQUE_SYMMETRY: self.oblique_symmetry,
        }
        tags = {name: tag for tag, name in enumerate(groups, start=1)}
        facets = np.concatenate(list(groups.values()))
        values = np.concatenate([np.full(len(groups[name]), tags[name], np.int32) for name in tags])
        order = facets.argsort()
        domain = self._domain
        facet_tags = meshes.meshtags(
            domain.mesh, domain.dimension - 1, facets[order], values[order]
        )
        return Domain(domain.mesh, facet_tags, tags, domain.frame)


def _is_normal_to_axis(domain: Domain, facets: Facets) -> Mask:
    """Return whether each facet is normal to each axis, with the shape (facets, axes)."""
    mesh = domain.mesh
    dimension = domain.dimension
    mesh.topology.create_connectivity(dimension, dimension - 1)
    nodes = mesh.geometry.x[meshes.entities_to_geometry(mesh, dimension - 1, facets)]
    if not len(facets):
        return np.zeros((0, dimension), bool)
    extents = np.ptp(nodes[..., :dimension], axis=1)
    second_smallest = np.sort(extents, axis=1)[:, 1:2]
    return np.asarray(extents < _FLATNESS_TOLERANCE * second_smallest)
