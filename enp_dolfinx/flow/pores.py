"""What porous regions and membranes do to a computed flow. docs/theory/flow.md has the method."""

from collections.abc import Sequence

import numpy as np
import ufl
from dolfinx import fem

from ..errors import InputError
from ..fem.geometry import Geometry
from ..fem.integrals import vector_of
from ..fem.jit import Compiler
from ..fem.symbols import Expr
from ..meshing.checks.pieces import beside, pieces_of
from ..meshing.domain import Domain
from ..meshing.mapping import facets_of_cells, owned_cells
from ..model.boundaries import Boundary, Inlet, Outlet, Wall
from ..model.case import Case, zones_of
from ..model.flow import is_computed
from ..model.regions import Medium, Membrane, Porous, porosity_of
from .linear import Mask, assign, nodes_on

# By degree. A velocity that is held at 0 on one side of a cell lacks the flow of this part of it.
_LACKING = {2: 1 / 8.5, 3: 1 / 15.5}
_STEEPNESS = {2: 7 / 3, 3: 13 / 3}  # the mean square of its slope, across a cell of unit width


class Pores:
    """The attributes are UFL, and constant in each cell. With no regions they are plain numbers.

    Attributes:
        drag: The viscosity over the permeability.
        is_open: 1 where the liquid may move, and elsewhere 0.
        darcy: The share of the velocity that Darcy's law gives directly. It is not 0 in porous
            cells on a wall or on another region, if they are too thick for Brinkman's layer there.
        seepage: That share over the drag.
        shut: This rank's facets of the cells that are not open.
    """

    drag: Expr = 0
    darcy: Expr = 0
    seepage: Expr = 0
    is_open: Expr = 1
    porosity: Expr = 1

    def __init__(self, case: Case, domain: Domain) -> None:
        self._domain, self.shut = domain, np.zeros(0, np.int32)
        self.has_regions = any(isinstance(region, Medium) for region in case.regions)
        if not self.has_regions:
            return
        assert case.flow is not None
        zones, tags = zones_of(case), domain.cell_regions
        permeable = [
            getattr(zone, "permeability", None) or 0 if isinstance(zone, Medium) else np.inf
            for zone in zones
        ]
        if is_computed(case.flow):
            is_open = _flushed(domain, case.boundaries, np.array(permeable)[tags] > 0)
        else:
            is_open = np.array([not isinstance(zone, Membrane) for zone in zones])[tags]
        permeabilities = np.where(is_open, np.array(permeable)[tags], 0)
        permeabilities[permeabilities == 0] = np.inf
        porosities = np.array([porosity_of(z if isinstance(z, Porous) else None) for z in zones])[
            tags
        ]
        self._layers = np.sqrt(permeabilities / porosities)
        self._mobilities = permeabilities / (case.flow.viscosity or 1)
        self.drag, self.is_open = domain.by_cell(1 / self._mobilities), domain.by_cell(is_open)
        self.porosity = domain.by_cell(np.where(is_open, porosities, 1))
        self.darcy, self.seepage = (domain.by_cell(0) for _ in range(2))
        facets = facets_of_cells(domain.mesh)
        self._is_shut = ~is_open
        self.shut = np.unique(facets[~is_open]).astype(np.int32)
        self._of_open = np.unique(facets[is_open]).astype(np.int32)
        kinds = np.full((2, facets.max(initial=0) + 1), [[np.inf], [-np.inf]])
        for combine, found in zip((np.minimum, np.maximum), kinds, strict=True):
            combine.at(found, facets, np.minimum(permeabilities, 1)[:, None])
        self._seams = np.flatnonzero(kinds[0] < kinds[1]).astype(np.int32)

    def idle(self, space: fem.FunctionSpace) -> Mask:
        """The owned nodes that no open cell has. Collective."""
        if not self.has_regions:
            return np.zeros(space.dofmap.index_map.size_local, bool)
        # A cell's inner nodes are on no facet.
        return ~(nodes_on(space, self._of_open) | _nodes_in(space, ~self._is_shut))

    def inside_shut(self, space: fem.FunctionSpace) -> Mask:
        """The owned nodes of this rank's cells that are not open."""
        return _nodes_in(space, self._is_shut)

    def line(self, space: fem.FunctionSpace, sticking: Mask, compiler: Compiler) -> None:
        """Chooses `darcy` so that each such cell lacks as much flow as the true layer would."""
        if not self.has_regions:
            return
        domain, free = self._domain, fem.Function(space)
        assign(free, np.where(sticking | nodes_on(space, self._seams), 0.0, 1.0))
        degree = space.element.basix_element.degree
        cells, dx = self.darcy.function_space, Geometry(domain, degree).dx
        order = cells.dofmap.list[: owned_cells(domain.mesh), 0]
        parts = 1, (1 - free) ** 2, ufl.dot(ufl.grad(free), ufl.grad(free))
        forms = compiler.forms([part * ufl.TestFunction(cells) * dx for part in parts])
        volumes, held, slopes = (vector_of(form)[order] for form in forms)
        layers, is_porous = self._layers[: len(order)], np.isfinite(self._layers[: len(order)])
        with np.errstate(invalid="ignore"):
            resolved = layers * np.sqrt(slopes / volumes / _STEEPNESS[degree]) / _LACKING[degree]
            shares = np.where(is_porous & (held > 1e-9 * volumes), 1 - resolved.clip(0, 1), 0)
            seepages = np.where(is_porous, shares * self._mobilities[: len(order)], 0)
        for function, values in ((self.darcy, shares), (self.seepage, seepages)):
            function.x.array[order] = values
            function.x.scatter_forward()


def _nodes_in(space: fem.FunctionSpace, is_chosen: Mask) -> Mask:
    """The owned nodes of the chosen ones among this rank's cells."""
    return np.isin(np.arange(space.dofmap.index_map.size_local), space.dofmap.list[is_chosen])


def _flushed(domain: Domain, boundaries: Sequence[Boundary], is_permeable: Mask) -> Mask:
    """The cells of the compartments in which something drives a flow."""
    pieces = pieces_of(domain.mesh, is_permeable)
    at = {b.name: beside(domain, b.name, pieces) - {-1} for b in boundaries}
    drained = set().union(*(at[b.name] for b in boundaries if isinstance(b, Outlet)))
    driven: set[int] = set()
    for boundary in boundaries:
        key, own = f"boundaries.{boundary.name}", at[boundary.name]
        if isinstance(boundary, Inlet | Outlet) and not own:
            raise InputError(
                "no liquid can pass here: it lies on a membrane, or on a porous region with no "
                "`permeability`. Give that region one, or move this boundary.",
                key,
            )
        if isinstance(boundary, Inlet) and own - drained:
            raise InputError(
                "what enters here cannot reach an outlet. Channels that a membrane separates each "
                "need their own, and a porous region on the way needs a `permeability`.",
                key,
            )
        if isinstance(boundary, Inlet) or (
            isinstance(boundary, Wall) and boundary.velocity is not None
        ):
            driven |= own
            if driven - drained and (drained or len(driven) > 1):
                message = (
                    "a closed compartment with a sliding wall must be the only one that flows."
                )
                raise InputError(f"{message} Give it an inlet and an outlet.", key)
    return np.isin(pieces, list(driven))
