"""Checks a given velocity against the boundaries that it passes."""

from collections.abc import Hashable, Mapping

from ..errors import InputError
from ..model.boundaries import Inlet, Outlet, Reservoir
from ..model.case import Case

# A flow that goes astray by more than this fraction of the through-flow gets a warning.
_STRAY_FLOW = 1e-2


def check_flow(case: Case, values: Mapping[Hashable, float], surface: float) -> list[str]:
    """Refuse a flow with which no steady state exists, and warn of one that looks mistaken."""

    def total(direction: str, *kinds: type) -> float:
        return sum(values[direction, b.name] for b in case.boundaries if isinstance(b, kinds))

    through = max(total("in", Inlet, Outlet, Reservoir), total("out", Inlet, Outlet, Reservoir))
    kinds = {type(boundary) for boundary in case.boundaries}
    if kinds & {Inlet, Outlet} and Reservoir not in kinds:
        if total("in", Inlet) <= 1e-9 * through:
            raise InputError(
                "nothing flows in through an inlet. Give a velocity that points into the cell "
                "there, or make that boundary a reservoir. A closed cell has no outlet.",
                "flow.velocity",
            )
        if total("out", Outlet) <= 1e-9 * through:
            raise InputError(
                "electrolyte flows in, but leaves through no outlet. Give the boundary where it "
                'leaves type = "outlet": a boundary that is not listed is a wall.',
                "boundaries",
            )
    shut = [b.name for b in case.boundaries if not isinstance(b, Inlet | Outlet | Reservoir)]
    strays = {
        "leaves through an inlet": total("out", Inlet),
        "enters through an outlet": total("in", Outlet),
        "crosses a wall or an electrode": max(
            sum(values[way, name] for name in (None, *shut)) for way in ("in", "out")
        ),
        "is not divergence-free": values["divergence"],
    }
    # A flow that only recirculates has no through-flow to compare with.
    scale = max(through, 1e-3 * values["speed"] / values["volume"] * surface)
    is_closed = not kinds & {Inlet, Reservoir}
    if is_closed and strays["crosses a wall or an electrode"] > _STRAY_FLOW * scale:
        raise InputError(
            "the cell has no inlet and no reservoir, but this flow crosses its walls. List the "
            "boundaries where it enters and leaves, or give a flow that stays inside.",
            "flow.velocity",
        )
    return [
        f"The velocity {fault} ({amount / scale:.0%} of the flow), so concentrations will be "
        "wrong. Check flow.velocity, in metres and m/s, against the mesh and its unit."
        for fault, amount in strays.items()
        if amount > _STRAY_FLOW * scale
    ]
