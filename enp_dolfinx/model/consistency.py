"""Checks that the rest of a case is consistent with its study and its flow."""

from collections.abc import Sequence

from ..errors import Mistakes
from ..values.expressions import TIME, variables_in
from .boundaries import Boundary, Electrode, Inlet, Outlet
from .flow import Flow
from .parts import expressions_in

_STEADY_KEYS = ("velocity", "diffusivity", "initial")


def check_time(parts: object, is_transient: bool, mistakes: Mistakes) -> None:
    """Note each use of t in a steady case, or in a value that cannot depend on time."""
    for key, expression in expressions_in(parts):
        if TIME not in variables_in(expression):
            continue
        if not is_transient:
            message = 'a steady solve has no time. Remove t, or give a study of type "transient".'
            mistakes.add(message, key)
        elif key.rpartition(".")[2] in _STEADY_KEYS:
            mistakes.add("this cannot depend on time. Remove t.", key)


def check_boundaries(
    boundaries: Sequence[Boundary], flow: Flow | None, is_transient: bool, mistakes: Mistakes
) -> None:
    """Note each boundary that lacks what the study or the flow needs, or has what it ignores."""
    is_computed = bool(flow and flow.model)
    for boundary in boundaries:
        here = mistakes.at(f"boundaries.{boundary.name}")
        if isinstance(boundary, Electrode) and not (boundary.reactions or is_transient):
            here.add(
                "a steady solve needs at least one. Name it, or make this a wall.", "reactions"
            )
        if isinstance(boundary, Inlet):
            keys = [k for k in ("mean_velocity", "velocity") if getattr(boundary, k) is not None]
            if is_computed and not keys:
                here.add("a computed flow needs this key, or else `velocity`.", "mean_velocity")
            if keys and not is_computed:
                here.add("only a computed flow uses this. Set flow.model, or remove it.", keys[0])
    for kind in (Inlet, Outlet) if is_computed else ():
        if not any(isinstance(boundary, kind) for boundary in boundaries):
            mistakes.add(f"a computed flow needs an {kind.__name__.lower()}. List one.", "flow")
