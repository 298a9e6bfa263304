"""Refuses a velocity that does not fit the boundaries that it passes."""

from collections.abc import Mapping
from dataclasses import dataclass

from ...errors import InputError
from ...meshing.domain import Domain
from ...meshing.frame import global_bounding_box
from ...model.boundaries import Inlet, Outlet, Reservoir, crossing_species
from ...model.case import Case, reactions_of
from ...model.flow import ROTATING_DISK, is_rotating
from ...values.text import format_length
from ..concepts.material import Material
from ..given.von_karman import levich_layer

_STRAY_FLOW = 1e-2  # of the through-flow
_STOPPED_SPEED = 1e-3  # of the mean speed, at which a flow may meet a material that it cannot enter
_SEEPAGE = 1e-2  # a Péclet number, which changes a limiting current by half as much
_LEAST_HEIGHT = 2  # of Levich's layer. A boundary this near the disk adds under 0.1% to the current
_PROJECT = (
    "Check it against the mesh: it is in m/s, with coordinates in metres. If it is nearly right, "
    "as one from another program is, set flow.project = true."
)

ByBoundary = Mapping[str | None, float]  # None is for the walls that the case does not name


@dataclass(frozen=True)
class FlowFigures:
    """Integrals of a velocity.

    Attributes:
        surface: The area of the whole outside.
        divergence: The integral of its magnitude.
        interface_speeds: The mean speed on each electrode and permeable boundary.
        stopped_speeds: The mean normal speed on the faces of each material that stops the flow.
    """

    mean_speed: float
    surface: float
    divergence: float
    inflows: ByBoundary
    outflows: ByBoundary
    interface_speeds: Mapping[str, float]
    stopped_speeds: Mapping[Material, float]


def check_flow(case: Case, domain: Domain, figures: FlowFigures) -> None:
    if is_rotating(case.flow):
        _check_disk_sides(case, domain, figures)
    _check_stopped(figures)
    if domain.dimension == 1 and is_rotating(case.flow):  # it leaves sideways
        return
    if domain.dimension == 1 and figures.divergence > _STRAY_FLOW * figures.mean_speed:
        raise InputError(
            "in 1D, a velocity that varies would create or destroy liquid. For the flow toward a "
            f'rotating disk, remove it, and give model = "{ROTATING_DISK}" with its `rotation`.',
            "flow.velocity",
        )
    entering = _through(case, figures.inflows, Inlet, Outlet, Reservoir)
    leaving = _through(case, figures.outflows, Inlet, Outlet, Reservoir)
    through_flow = max(entering, leaving)
    _check_openings(case, figures, through_flow)
    # A flow that only recirculates has no through-flow to compare with.
    _check_strays(case, figures, max(through_flow, 1e-3 * figures.mean_speed * figures.surface))


def _through(case: Case, flows: ByBoundary, *kinds: type) -> float:
    """The sum of the flows through the boundaries of these kinds."""
    return sum(flows[boundary.name] for boundary in case.boundaries if isinstance(boundary, kinds))


def _check_disk_sides(case: Case, domain: Domain, figures: FlowFigures) -> None:
    """Refuse a case in which no electrode lies on the disk, or no boundary supplies it."""
    speeds = figures.interface_speeds
    if speeds and all(speed > 1e-6 * figures.mean_speed for speed in speeds.values()):
        axis = domain.frame.names[domain.dimension - 1]
        name = next(iter(speeds))
        raise InputError(
            f"the rotating disk is at {axis} = 0, but '{name}' is elsewhere. Put the electrode "
            f"at {axis} = 0, and a reservoir at the far end.",
            f"boundaries.{name}",
        )
    if not _through(case, figures.inflows, Inlet, Reservoir):
        raise InputError(
            "the disk draws its liquid from the boundary that faces it. Make that a reservoir.",
            "boundaries",
        )


def _check_stopped(figures: FlowFigures) -> None:
    for material, speed in figures.stopped_speeds.items():
        if speed > _STOPPED_SPEED * figures.mean_speed:
            raise InputError(
                f"this flow runs into the {material.noun} '{material.name}', which no liquid can "
                "cross. Give a velocity that runs along its faces, or let the flow be computed.",
                "flow.velocity",
            )


def _check_openings(case: Case, figures: FlowFigures, through_flow: float) -> None:
    """Refuse an inlet or an outlet if nothing passes the other. A reservoir can serve as either."""
    kinds = {type(boundary) for boundary in case.boundaries}
    if Reservoir in kinds or not kinds & {Inlet, Outlet}:
        return
    if _through(case, figures.inflows, Inlet) <= 1e-9 * through_flow:
        raise InputError(
            "nothing flows in through an inlet. Give a velocity that points into the cell "
            "there, or make that boundary a reservoir. A closed cell has no outlet.",
            "flow.velocity",
        )
    if _through(case, figures.outflows, Outlet) <= 1e-9 * through_flow:
        raise InputError(
            "electrolyte flows in, but leaves through no outlet. Give the boundary where it "
            'leaves type = "outlet": a boundary that is not listed is a wall.',
            "boundaries",
        )


def _check_strays(case: Case, figures: FlowFigures, usual_flow: float) -> None:
    """Refuse each kind of flow that would make or destroy dissolved matter."""
    shut = [b.name for b in case.boundaries if not isinstance(b, Inlet | Outlet | Reservoir)]
    in_through_walls = sum(figures.inflows[name] for name in (None, *shut))
    out_through_walls = sum(figures.outflows[name] for name in (None, *shut))
    crossing = max(in_through_walls, out_through_walls)
    is_closed = not any(isinstance(b, Inlet | Reservoir) for b in case.boundaries)
    if is_closed and crossing > _STRAY_FLOW * usual_flow:
        raise InputError(
            "the cell has no inlet and no reservoir, but this flow crosses its walls. List the "
            "boundaries where it enters and leaves, or give a flow that stays inside.",
            "flow.velocity",
        )
    eddy = "Check its direction there. If an eddy reaches that boundary, move it further away."
    walls = "Give each boundary that it should cross the type inlet, outlet or reservoir."
    strays = [
        ("leaves through an inlet", _through(case, figures.outflows, Inlet), eddy),
        ("enters through an outlet", _through(case, figures.inflows, Outlet), eddy),
        ("crosses a wall or an electrode", crossing, f"{walls} {_PROJECT}"),
        ("is not divergence-free", figures.divergence, _PROJECT),
    ]
    for fault, amount, advice in strays:
        if amount > _STRAY_FLOW * usual_flow:
            message = f"the velocity {fault} ({amount / usual_flow:.0%} of the flow). {advice}"
            raise InputError(message, "flow.velocity")


def check_seepage(interface: str, peclet: float) -> None:
    """Refuse a flow through an electrode. Even a tiny part of the whole flow may carry as much to
    it as diffusion does. `peclet` compares the two, across the diffusion layer."""
    if peclet > _SEEPAGE:
        raise InputError(
            f"the velocity crosses '{interface}', and would carry {peclet:.0%} of what diffuses to "
            f"it. {_PROJECT}",
            "flow.velocity",
        )


def check_disk_height(case: Case, domain: Domain, diffusivities: Mapping[str, float]) -> None:
    """Refuse a mesh that ends inside a rotating disk's diffusion layer. Collective."""
    assert case.flow is not None
    names = {name for reaction in reactions_of(case) for name in reaction.participants}
    names |= {name for boundary in case.boundaries for name in crossing_species(boundary)}
    if not names:
        return
    _, highest = global_bounding_box(domain.mesh.geometry.x, domain.mesh.comm)
    height = highest[domain.dimension - 1]
    fastest = max(sorted(names), key=diffusivities.__getitem__)
    layer = levich_layer(case.flow, diffusivities[fastest])
    if height < _LEAST_HEIGHT * layer:
        raise InputError(
            f"it ends {format_length(height)} from the disk, but the diffusion layer of {fastest} "
            "is "
            f"{format_length(layer)} thick, so the current would be too high. Make it at least "
            f"{format_length(3 * layer)} high.",
            "mesh",
        )
