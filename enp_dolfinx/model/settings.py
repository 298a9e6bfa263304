"""Numerical choices. Each has a default that works."""

import numbers
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass

from ..errors import InputError
from ..values.coercion import (
    EMPTY,
    FrozenTable,
    as_boolean,
    as_choice,
    as_integer,
    as_name,
    as_table,
    coerce,
    optional,
)

MAX_DEGREE = 6
PRESETS = ("auto", "iterative", "direct", "asm", "gmg", "pmg")


@dataclass(frozen=True, kw_only=True)
class Discretization:
    """How the equations are approximated on the mesh.

    Args:
        degree: The degree of the polynomials that represent the fields in each cell, from 1 to
            6. A higher degree is more accurate on the same mesh, and has more unknowns.
        eliminated: The name of the ion whose concentration is not solved for, but follows from
            electroneutrality. By default an abundant ion is chosen. The choice changes the
            result only within the error of the mesh.

    Raises:
        InputError: `degree` is not a whole number from 1 to 6.
    """

    degree: int = 1
    eliminated: str | None = None

    def __post_init__(self) -> None:
        coerce(
            self,
            degree=lambda value: as_integer(value, 1, MAX_DEGREE),
            eliminated=optional(as_name),
        )


@dataclass(frozen=True)
class Solver:
    """How the equations are solved. The defaults suit most cases.

    Args:
        preset: The method for the linear equations. ``"auto"`` uses a direct solver for a small
            problem and an iterative one for a large problem, and may fall back on the direct
            solver if the iterative one struggles. ``"iterative"`` uses that iterative solver at
            any size, with no direct solver and no fallback to one. ``"direct"`` always uses the
            direct solver. ``"asm"``, ``"gmg"`` and ``"pmg"`` are the solvers of Roy, Andrej and
            Beck (2023).
        petsc: PETSc options that override those of the preset, such as ``{"ksp_monitor": ""}``.
        estimate_error: Whether to estimate the error that the mesh leaves in each electrode's
            current. It is reported as `ElectrodeResult.current_error`. A transient has no such
            estimate.

    Raises:
        InputError: The preset is not known, or a PETSc option is malformed.
    """

    preset: str = "auto"
    petsc: Mapping[str, str] = EMPTY
    _: KW_ONLY
    estimate_error: bool = False

    def __post_init__(self) -> None:
        coerce(
            self,
            preset=lambda name: as_choice(name, PRESETS),
            petsc=_as_options,
            estimate_error=as_boolean,
        )


def _as_options(table: object) -> FrozenTable[str]:
    options = as_table(table, _as_option_value)
    for name in options:
        if not name.lstrip("-").isidentifier():
            raise InputError(f"'{name}' is not the name of a PETSc option, such as ksp_monitor.")
    return FrozenTable({name.lstrip("-").lower(): value for name, value in options.items()})


def _as_option_value(value: object) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    if value is None or isinstance(value, str | numbers.Real):
        return "" if value is None else str(value)
    raise InputError(f'must be a string, a number or a boolean ("" for a flag), not {value!r}.')
