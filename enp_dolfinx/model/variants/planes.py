"""Restates a case for a 1D or 2D mesh that was drawn along other axes, as in the xz plane."""

import dataclasses
from collections.abc import Sequence
from typing import Any

from ...errors import InputError
from ...values.expressions import COORDINATES, variables_in
from ..case import Case
from ..parts import expressions_in, with_variables


def on_axes(case: Case, axes: Sequence[int]) -> Case:
    """The case in the mesh's own coordinates, x or x and y, for a mesh drawn along `axes`.

    The user may have written it in the drawn coordinates, or already in the mesh's own.
    """
    if len(axes) == 3:
        return case
    drawn = [COORDINATES[axis] for axis in axes]
    used = {k for _, value in expressions_in(case) for k in variables_in(value) if k in COORDINATES}
    if used <= set(drawn):
        case = with_variables(case, lambda k: COORDINATES[drawn.index(k)] if k in drawn else k)
    elif not used <= set(first := COORDINATES[: len(axes)]) and drawn != list(first):
        raise InputError(
            f"it is drawn along {' and '.join(drawn)}, but the case's expressions use "
            f"{' and '.join(sorted(used))}. Use the drawn coordinates alone.",
            "mesh",
        )

    def own(vector: Sequence[Any]) -> Sequence[Any]:
        return [vector[axis] for axis in axes] if len(vector) == 3 else vector

    def within(owner: Any) -> Any:
        if not isinstance(velocity := getattr(owner, "velocity", None), tuple):
            return owner
        is_within = all(part == 0.0 for axis, part in enumerate(velocity) if axis not in axes)
        return dataclasses.replace(owner, velocity=own(velocity)) if is_within else owner

    return dataclasses.replace(
        case,
        flow=within(case.flow),
        boundaries=list(map(within, case.boundaries)),
        probes={name: own(point) for name, point in case.probes.items()},
    )
