"""What porous regions and membranes do to a computed flow. docs/theory/flow.md has the method.

A cell is "open" if the liquid may move in it, and otherwise "shut".
"""

from collections.abc import Sequence

import numpy as np
import ufl
from dolfinx import fem

from ..errors import InputError
from ..fem.geometry import Geometry
from ..fem.integrals import assemble_owned_entries
from ..fem.jit import Compiler
from ..fem.symbols import Expr
from ..meshing.arrays import Floats
from ..meshing.checks.pieces import cell_values_on_boundary, label_connected_pieces
from ..meshing.domain import Domain
from ..meshing.mapping import count_owned_cells, facets_of_cells
from ..model.boundaries import Boundary, Inlet, Outlet
from ..model.case import Case, zones_of
from ..model.flow import is_computed
from ..model.regions import Medium, Membrane, Porous, Region, porosity_of
from .algebra.nodes import Facets, Mask, assign, is_node_in, is_node_on, owned_node_count
from .sliding import is_sliding_wall

# By degree, for a velocity that is 1 at a cell's nodes but is held at 0 on one side: the share of
# the flow that it lacks, and the mean square of its slope if the cell has unit thickness.
_LACKING_FLOW_SHARE = {2: 1 / 8.5, 3: 1 / 15.5}
_MEAN_SQUARE_SLOPE = {2: 7 / 3, 3: 13 / 3}
_ROUND_OFF = 1e-9  # of a cell's volume
_FREE_PERMEABILITY = 1  # m²; a finite stand-in for that of free liquid
_NO_COMPARTMENT = -1  # what `label_connected_pieces` gives the cells that it leaves out


class Pores:
    """The coefficients of Brinkman's equation.

    They are UFL, and constant in each cell. With no regions they are plain numbers.

    Attributes:
        drag: The viscosity over the permeability.
        darcy_share: The share of the velocity that Darcy's law gives directly. It is not 0 in
            porous cells on a wall or on another region, if they are too thick for Brinkman's layer
            there.
        darcy_mobility: That share over the drag.
        is_open: 1 where the liquid may move, and elsewhere 0.
        has_regions: Whether the case has a porous region or a membrane.
        shut_facets: This rank's facets of the cells that are not open.
    """

    drag: Expr = 0
    darcy_share: Expr = 0
    darcy_mobility: Expr = 0
    is_open: Expr = 1
    porosity: Expr = 1

    def __init__(self, case: Case, domain: Domain) -> None:
        self._domain = domain
        self.shut_facets = np.zeros(0, np.int32)
        self.has_regions = any(isinstance(region, Medium) for region in case.regions)
        if not self.has_regions:
            return
        assert case.flow is not None
        zones = zones_of(case)
        cell_zones = domain.cell_regions
        permeabilities = np.array([_permeability_of(zone) for zone in zones])[cell_zones]
        porosities = np.array([_flow_porosity_of(zone) for zone in zones])[cell_zones]
        if is_computed(case.flow):
            is_open = _is_in_driven_compartment(domain, case.boundaries, permeabilities > 0)
        else:
            is_open = np.array([not isinstance(zone, Membrane) for zone in zones])[cell_zones]
        self._is_open_cell = is_open
        # No drag acts in a shut cell, whose velocity is fixed, or where none is known.
        permeabilities[~is_open | (permeabilities == 0)] = np.inf
        self._layer_thicknesses = np.sqrt(permeabilities / porosities)  # of Brinkman's layer
        self._mobilities = permeabilities / (case.flow.viscosity or 1)

        self.drag = domain.by_cell(1 / self._mobilities)
        self.is_open = domain.by_cell(is_open)
        self.porosity = domain.by_cell(np.where(is_open, porosities, 1))
        self.darcy_share = domain.by_cell(0)
        self.darcy_mobility = domain.by_cell(0)

        cell_facets = facets_of_cells(domain.mesh)
        self.shut_facets = np.unique(cell_facets[~is_open]).astype(np.int32)
        self._open_facets = np.unique(cell_facets[is_open]).astype(np.int32)
        self._interface_facets = _facets_with_jump(
            cell_facets, np.minimum(permeabilities, _FREE_PERMEABILITY)
        )

    def is_idle_node(self, space: fem.FunctionSpace) -> Mask:
        """Return whether each owned node belongs to no open cell. Collective."""
        if not self.has_regions:
            return np.zeros(owned_node_count(space), bool)
        # A cell's inner nodes are on no facet.
        return ~(is_node_on(space, self._open_facets) | is_node_in(space, self._is_open_cell))

    def is_node_in_shut_cell(self, space: fem.FunctionSpace) -> Mask:
        """Return whether each owned node belongs to one of this rank's cells that are not open."""
        return is_node_in(space, ~self._is_open_cell)

    def set_darcy_shares(
        self, space: fem.FunctionSpace, is_no_slip: Mask, compiler: Compiler
    ) -> None:
        """Set `darcy_share` and `darcy_mobility` for a velocity in this space. Collective.

        Each porous cell on a wall or on another region then lacks as much flow as Brinkman's layer
        there would. `is_no_slip` is by owned node.
        """
        if not self.has_regions:
            return
        # A plug flow that is held at 0 on those sides shows which cells they have, and how thick.
        plug = fem.Function(space)
        assign(plug, np.where(is_no_slip | is_node_on(space, self._interface_facets), 0.0, 1.0))
        degree = space.element.basix_element.degree
        cell_space = self.darcy_share.function_space
        cell_dofs = cell_space.dofmap.list[: count_owned_cells(self._domain.mesh), 0]
        v = ufl.TestFunction(cell_space)
        dx = Geometry(self._domain, degree).dx
        integrands = [1, (1 - plug) ** 2, ufl.dot(ufl.grad(plug), ufl.grad(plug))]
        forms = compiler.forms([integrand * v * dx for integrand in integrands])
        volumes, squared_deficits, squared_slopes = [
            assemble_owned_entries(form)[cell_dofs] for form in forms
        ]

        layer_thicknesses = self._layer_thicknesses[: len(cell_dofs)]
        is_porous = np.isfinite(layer_thicknesses)
        has_layer = is_porous & (squared_deficits > _ROUND_OFF * volumes)
        with np.errstate(invalid="ignore"):  # free cells give infinity times 0, and are left out
            inverse_thicknesses = np.sqrt(squared_slopes / volumes / _MEAN_SQUARE_SLOPE[degree])
            brinkman_shares = layer_thicknesses * inverse_thicknesses / _LACKING_FLOW_SHARE[degree]
            shares = np.where(has_layer, 1 - brinkman_shares.clip(0, 1), 0)
            mobilities = np.where(is_porous, shares * self._mobilities[: len(cell_dofs)], 0)
        for function, values in ((self.darcy_share, shares), (self.darcy_mobility, mobilities)):
            function.x.array[cell_dofs] = values
            function.x.scatter_forward()


def has_permeable_region(case: Case) -> bool:
    return any(getattr(region, "permeability", 0) for region in case.regions)


def inputs_of_regions(case: Case) -> object:
    """Return all that the regions add to what a flow depends on, for comparing two cases."""
    return [
        (region.name, porosity_of(region), getattr(region, "permeability", None))
        for region in case.regions
    ]


def _permeability_of(zone: Region | None) -> float:
    """Return the permeability in m²: infinite in free liquid, and 0 in a medium that gives none."""
    if not isinstance(zone, Medium):
        return np.inf
    return getattr(zone, "permeability", None) or 0


def _flow_porosity_of(zone: Region | None) -> float:
    """Return a porous region's porosity, and for any other zone that of free liquid."""
    return porosity_of(zone if isinstance(zone, Porous) else None)


def _facets_with_jump(cell_facets: np.ndarray, cell_values: Floats) -> Facets:
    """Return the facets between cells whose values differ. `cell_facets` is by cell and side."""
    facet_count = cell_facets.max(initial=0) + 1
    lowest = np.full(facet_count, np.inf)
    highest = np.full(facet_count, -np.inf)
    np.minimum.at(lowest, cell_facets, cell_values[:, None])
    np.maximum.at(highest, cell_facets, cell_values[:, None])
    return np.flatnonzero(lowest < highest).astype(np.int32)


def _is_in_driven_compartment(
    domain: Domain, boundaries: Sequence[Boundary], is_permeable: Mask
) -> Mask:
    """Return whether each cell is in a compartment that an inlet or a sliding wall drives.

    A compartment is a connected set of permeable cells. A case whose flow cannot pass through them
    is refused. Collective.
    """
    cell_compartments = label_connected_pieces(domain.mesh, is_permeable)
    compartments_beside = {
        boundary.name: cell_values_on_boundary(domain, boundary.name, cell_compartments)
        - {_NO_COMPARTMENT}
        for boundary in boundaries
    }
    drained: set[int] = set()
    for boundary in boundaries:
        if isinstance(boundary, Outlet):
            drained |= compartments_beside[boundary.name]

    driven: set[int] = set()
    for boundary in boundaries:
        key = f"boundaries.{boundary.name}"
        compartments = compartments_beside[boundary.name]
        if isinstance(boundary, Inlet | Outlet) and not compartments:
            raise InputError(
                "no liquid can pass here: it lies on a membrane, or on a porous region with no "
                "`permeability`. Give that region one, or move this boundary.",
                key,
            )
        if isinstance(boundary, Inlet) and not compartments <= drained:
            raise InputError(
                "what enters here cannot reach an outlet. Channels that a membrane separates each "
                "need their own, and a porous region on the way needs a `permeability`.",
                key,
            )
        if isinstance(boundary, Inlet) or is_sliding_wall(boundary):
            driven |= compartments
            drives_closed_compartment = not driven <= drained
            if drives_closed_compartment and (drained or len(driven) > 1):
                raise InputError(
                    "a closed compartment with a sliding wall must be the only one that flows. "
                    "Give it an inlet and an outlet.",
                    key,
                )
    return np.isin(cell_compartments, list(driven))
