"""Predicts from the physics, before any solve, the layers that a graded mesh has to resolve."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import ufl
from dolfinx import fem

from ...cell.layers import INSIDE_FACES, Thickness, Thicknesses, faces_of
from ...fem.integrals import assemble_owned_entries
from ...fem.jit import Compiler
from ...flow.field import FlowField
from ...meshing.arrays import Floats
from ...meshing.domain import Domain
from ...meshing.grading.cutting import SEAM
from ...meshing.grading.zones import in_every_zone
from ...meshing.whole import gather_in_input_order
from ...model.case import Case, needs_flow_field
from ...model.flow import STOKES, is_computed
from ...model.variants.planes import on_axes
from ...physics.entry import expected_layers, liquid_velocity


@dataclass(frozen=True)
class PredictedLayers:
    """The layers that a mesh is to be made for.

    Attributes:
        by_name: The diffusion layers' thicknesses, by the name of a boundary or a region's faces.
        by_tag: The same by the grading's tags, together with those of the reacting shells.
        velocities: The integral of the velocity over each cell, which shows where the wakes go.
            Only rank 0 has it, and only for a flow in 2D or 3D.
        may_swirl: Whether the flow is computed, so that it may carry a wake across those.
    """

    by_name: Thicknesses
    by_tag: dict[int, Thickness]
    velocities: Floats | None
    may_swirl: bool


def predict_layers(
    case: Case, base: Domain, compiler: Compiler, earlier_thicknesses: Thicknesses
) -> PredictedLayers:
    """Predict a case's layers on the `base` of a graded mesh. Collective.

    The ranges of their thicknesses are widened to include the `earlier_thicknesses`.
    """
    case = on_axes(case, base.frame.axes)
    has_computed_flow = is_computed(case.flow)
    if case.flow and has_computed_flow:
        # The shear is taken from Stokes flow, which is quick and near enough.
        case = dataclasses.replace(case, flow=dataclasses.replace(case.flow, model=STOKES))
    if needs_flow_field(case):
        flow = FlowField(base, compiler, lambda line: None)
        flow.follow(case)
        case = flow.applied(case)
    layers = expected_layers(case, base, compiler)

    by_name = dict(layers.diffusion)
    for name, earlier in earlier_thicknesses.items():
        by_name[name] = earlier.including(by_name.get(name, earlier))
    velocities = None
    if case.flow and base.dimension > 1:
        velocities = gather_in_input_order(base, _velocity_integrals(case, base, compiler))
    by_tag = _thicknesses_by_tag(by_name, layers.shells, base)
    return PredictedLayers(by_name, by_tag, velocities, may_swirl=has_computed_flow)


def _thicknesses_by_tag(
    by_name: Thicknesses, shells: Mapping[int, Thickness], base: Domain
) -> dict[int, Thickness]:
    """Return the thicknesses of the diffusion layers and the shells, by the tags that they lie on.

    The grading cuts the regions apart, and tags each side of a cut with `SEAM` plus the tag of the
    region beyond it. `shells` are by the tag of the zone that supplies them.
    """
    seam_tags = {faces_of(name): SEAM + tag for name, tag in base.regions.items()}
    seam_tags[INSIDE_FACES] = SEAM
    by_tag = {}
    for name, thickness in by_name.items():
        if name in base.tags:
            by_tag.update(dict.fromkeys(in_every_zone(base.tags[name]), thickness))
        else:
            by_tag[seam_tags[name]] = thickness
    for supplier_tag, shell in shells.items():
        tag = SEAM + supplier_tag
        by_tag[tag] = shell.including(by_tag.get(tag, shell))
    return by_tag


def _velocity_integrals(case: Case, domain: Domain, compiler: Compiler) -> Floats:
    """Return the integral of the velocity over each owned cell, with the shape (cells, axes)."""
    space = fem.functionspace(domain.mesh, ("DG", 0, (domain.dimension,)))
    form = ufl.dot(liquid_velocity(case, domain), ufl.TestFunction(space)) * ufl.dx(degree=2)
    cell_dofs = space.dofmap.list[: space.dofmap.index_map.size_local, 0]
    integrals = assemble_owned_entries(compiler.form(form)).reshape(-1, domain.dimension)
    return np.asarray(integrals[cell_dofs])
