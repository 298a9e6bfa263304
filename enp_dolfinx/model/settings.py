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
    """How the equations are discretised.

    Attributes:
        degree: Of the polynomials in each cell.
        eliminated: The ion that follows from electroneutrality. Default: an abundant one.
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
    """How the equations are solved.

    Attributes:
        preset: "auto", "iterative", "direct", or one of the paper's: "asm", "gmg" and "pmg".
        petsc: PETSc options that override the preset's, without a leading dash.
        estimate_error: Whether to estimate the discretisation error of each electrode's current.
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
