"""Refuses a velocity that does not fit the boundaries that it passes."""

from collections.abc import Hashable, Mapping

from ..errors import InputError
from ..meshing.domain import Domain
from ..meshing.frame import bounds
from ..model.boundaries import Inlet, Outlet, Reservoir, crossing_species
from ..model.case import Case, interfaces_of, membranes_of, reactions_of
from ..model.flow import ROTATING_DISK, is_rotating
from ..values.text import as_length
from .survey import faces_of
from .von_karman import levich_layer

Integrals = Mapping[Hashable, float]

_STRAY_FLOW = 1e-2  # of the through-flow
_INTO_MEMBRANE = 1e-3  # of the mean speed
_SEEPAGE = 1e-2  # a Péclet number, which changes a limiting current by half as much
_LEAST_HEIGHT = 2  # of Levich's layer. A boundary this near the disk adds under 0.1% to the current
_PROJECT = (
    "Check it against the mesh: it is in m/s, with coordinates in metres. If it is nearly right, "
    "as one from another program is, set flow.project = true."
)


def check_flow(case: Case, domain: Domain, values: Integrals, surface: float) -> None:
    """`values` has what flows "in" and "out" through each boundary, among other integrals."""
    if is_rotating(case.flow):
        _check_disk_sides(case, domain, values)
    _check_membranes(case, values)
    if domain.dimension == 1 and is_rotating(case.flow):  # it leaves sideways
        return
    mean_speed = values["speed"] / values["volume"]
    if domain.dimension == 1 and values["divergence"] > _STRAY_FLOW * mean_speed:
        raise InputError(
            "in 1D, a velocity that varies would create or destroy liquid. For the flow toward a "
            f'rotating disk, remove it, and give model = "{ROTATING_DISK}" with its `rotation`.',
            "flow.velocity",
        )
    through = max(_total(case, values, way, Inlet, Outlet, Reservoir) for way in ("in", "out"))
    _check_openings(case, values, through)
    # A flow that only recirculates has no through-flow to compare with.
    _check_strays(case, values, max(through, 1e-3 * mean_speed * surface))


def _total(case: Case, values: Integrals, direction: str, *kinds: type) -> float:
    return sum(values[direction, b.name] for b in case.boundaries if isinstance(b, kinds))


def _check_disk_sides(case: Case, domain: Domain, values: Integrals) -> None:
    names = [interface.name for interface in interfaces_of(case)]
    mean_speed = values["speed"] / values["volume"]
    if names and all(values["speed", k] > 1e-6 * mean_speed * values["area", k] for k in names):
        axis = domain.frame.names[domain.dimension - 1]
        raise InputError(
            f"the rotating disk is at {axis} = 0, but '{names[0]}' is elsewhere. Put the electrode "
            f"at {axis} = 0, and a reservoir at the far end.",
            f"boundaries.{names[0]}",
        )
    if not _total(case, values, "in", Inlet, Reservoir):
        raise InputError(
            "the disk draws its liquid from the boundary that faces it. Make that a reservoir.",
            "boundaries",
        )


def _check_membranes(case: Case, values: Integrals) -> None:
    for name in (membrane.name for membrane in membranes_of(case)):
        usual = values["speed"] / values["volume"] * values["area", faces_of(name)]
        if values["stopped", faces_of(name)] > _INTO_MEMBRANE * usual:
            raise InputError(
                f"this flow runs into the membrane '{name}', which no liquid can cross. Give a "
                "velocity that runs along its faces, or let the flow be computed.",
                "flow.velocity",
            )


def _check_openings(case: Case, values: Integrals, through: float) -> None:
    kinds = {type(boundary) for boundary in case.boundaries}
    if Reservoir in kinds or not kinds & {Inlet, Outlet}:
        return
    if _total(case, values, "in", Inlet) <= 1e-9 * through:
        raise InputError(
            "nothing flows in through an inlet. Give a velocity that points into the cell "
            "there, or make that boundary a reservoir. A closed cell has no outlet.",
            "flow.velocity",
        )
    if _total(case, values, "out", Outlet) <= 1e-9 * through:
        raise InputError(
            "electrolyte flows in, but leaves through no outlet. Give the boundary where it "
            'leaves type = "outlet": a boundary that is not listed is a wall.',
            "boundaries",
        )


def _check_strays(case: Case, values: Integrals, scale: float) -> None:
    """Each of these would make or destroy dissolved matter."""
    shut = [b.name for b in case.boundaries if not isinstance(b, Inlet | Outlet | Reservoir)]
    crossing = max(sum(values[way, name] for name in (None, *shut)) for way in ("in", "out"))
    is_closed = not any(isinstance(b, Inlet | Reservoir) for b in case.boundaries)
    if is_closed and crossing > _STRAY_FLOW * scale:
        raise InputError(
            "the cell has no inlet and no reservoir, but this flow crosses its walls. List the "
            "boundaries where it enters and leaves, or give a flow that stays inside.",
            "flow.velocity",
        )
    eddy = "Check its direction there. If an eddy reaches that boundary, move it further away."
    walls = "Give each boundary that it should cross the type inlet, outlet or reservoir."
    strays = [
        ("leaves through an inlet", _total(case, values, "out", Inlet), eddy),
        ("enters through an outlet", _total(case, values, "in", Outlet), eddy),
        ("crosses a wall or an electrode", crossing, f"{walls} {_PROJECT}"),
        ("is not divergence-free", values["divergence"], _PROJECT),
    ]
    for fault, amount, advice in strays:
        if amount > _STRAY_FLOW * scale:
            message = f"the velocity {fault} ({amount / scale:.0%} of the flow). {advice}"
            raise InputError(message, "flow.velocity")


def check_seepage(interface: str, peclet: float) -> None:
    """A tiny part of the flow, where it crosses an electrode, may carry as much as diffusion does.
    `peclet` compares the two, across the diffusion layer."""
    if peclet > _SEEPAGE:
        raise InputError(
            f"the velocity crosses '{interface}', and would carry {peclet:.0%} of what diffuses to "
            f"it. {_PROJECT}",
            "flow.velocity",
        )


def check_disk(case: Case, domain: Domain, diffusivities: Mapping[str, float]) -> None:
    """Refuse a mesh that ends inside a rotating disk's diffusion layer."""
    assert case.flow is not None
    names = {name for reaction in reactions_of(case) for name in reaction.participants}
    names |= {name for boundary in case.boundaries for name in crossing_species(boundary)}
    height = bounds(domain.mesh.geometry.x, domain.mesh.comm)[1][domain.dimension - 1]
    if not names:
        return
    fastest = max(sorted(names), key=diffusivities.__getitem__)
    layer = levich_layer(case.flow, diffusivities[fastest])
    if height < _LEAST_HEIGHT * layer:
        raise InputError(
            f"it ends {as_length(height)} from the disk, but the diffusion layer of {fastest} is "
            f"{as_length(layer)} thick, so the current would be too high. Make it at least "
            f"{as_length(3 * layer)} high.",
            "mesh",
        )
