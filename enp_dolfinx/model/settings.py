"""Numerical choices. Each has a default that works."""

import numbers
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass

from ..errors import InputError
from ..values.coercion import (
    EMPTY,
    DefaultNumber,
    DefaultValue,
    FrozenTable,
    as_boolean,
    as_choice,
    as_integer,
    as_name,
    as_number,
    as_one_or_more,
    as_table,
    coerce,
    optional,
)
from .meshes import ALL

MAX_DEGREE = 6
FLOW_DEGREE = 2  # of the velocity, unless the case asks for a cubic one
MAX_FLOW_DEGREE = 3
_DEFAULT_DEGREE = DefaultNumber(1)
DEFAULT_TOLERANCE = DefaultValue(0.01)
_MIN_TOLERANCE = 1e-5
_MAX_TOLERANCE = 0.5
NO_TOLERANCE = "none"
PRESETS = ("auto", "iterative", "direct", "asm", "gmg", "pmg")


@dataclass(frozen=True, kw_only=True)
class Discretization:
    """How the equations are approximated on the mesh.

    Args:
        degree: The degree of the polynomials that represent the fields in each cell, from 1 to
            6. A higher degree is more accurate on the same mesh, and has more unknowns. If it is
            left out, the mesh as given is tried at degree 1, and the run chooses any other.
        eliminated: The name of the ion whose concentration is not solved for, but follows from
            electroneutrality. By default an abundant ion is chosen. The choice changes the
            result only within the error of the mesh.
        tolerance: The relative error allowed in each electrode's current, such as 0.01 or
            ``"1 %"``, from 1e-5 to 0.5. Where the current is given, it applies to the potential.
            It holds for each flux too. If the mesh as given does not meet it, the run makes one
            that does. Default: 1%. With ``"none"`` or None, the mesh is used as given.
        outputs: Further outputs that the tolerance holds for, named by their paths in a point of
            the summary, such as ``"probes.tip.O2"`` or ``"outlets.outlet.conversion.Cu"``.
        max_unknowns: The most unknowns that the `tolerance` may lead to. Default: as many as fit
            in memory.
        flow_degree: The degree of a computed flow's velocity, 2 or 3. Default: 2. A run that
            chooses its `degree` raises this with it on triangles and tetrahedra.

    Raises:
        InputError: A value is out of range, or there is `max_unknowns` and no `tolerance`.

    Example:
        >>> import enp_dolfinx as enp
        >>> case = enp.load_case("film", {"discretization.tolerance": "0.1 %"})
        >>> result = enp.solve(case)
        >>> print(f"{result.accuracy}: {result.electrodes['xmin'].current:.1f} A/m²")
        met: -43.9 A/m²
    """

    degree: int = _DEFAULT_DEGREE
    eliminated: str | None = None
    tolerance: float | None = DEFAULT_TOLERANCE
    outputs: Sequence[str] = ()
    max_unknowns: int | None = None
    flow_degree: int = 2

    def __post_init__(self) -> None:
        coerce(
            self,
            degree=_as_degree,
            eliminated=optional(as_name),
            tolerance=optional(_as_tolerance),
            outputs=_as_keys,
            max_unknowns=optional(lambda value: as_integer(value, 1)),
            flow_degree=lambda value: as_integer(value, 2, MAX_FLOW_DEGREE),
        )
        if self.max_unknowns and not self.tolerance:
            message = "this limits the mesh that a `tolerance` leads to. Give one, or remove this."
            raise InputError(message, "max_unknowns")

    @property
    def chooses_degree(self) -> bool:
        """Whether the run chooses the degree: there is a `tolerance`, and no `degree` was given."""
        return bool(self.tolerance) and isinstance(self.degree, DefaultNumber)

    @property
    def has_default_tolerance(self) -> bool:
        """Whether the `tolerance` was left out."""
        return isinstance(self.tolerance, DefaultValue)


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
        estimate_error: Whether to estimate the errors although the tolerance is ``"none"``.
            They are in ``Point.errors``. A case with a tolerance always gets them.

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
            petsc=_as_petsc_options,
            estimate_error=as_boolean,
        )


@dataclass(frozen=True)
class Derivatives:
    """Asks how fast some outputs change with some numbers of the case.

    Every `Point` then has its ``derivatives`` and its ``sensitivities``.

    Args:
        parameters: The numbers, named by their dotted keys as in a case file, such as
            ``"species.Cu.diffusivity"`` or ``"parameters.U"``. ``"all"`` takes each one that leaves
            the mesh alone. If an ion's concentration is named, the most abundant ion of the other
            sign changes with it, so that the solution stays neutral.
        outputs: The outputs, named by their paths in a point of the summary, such as
            ``"probes.tip.O2"``. Default: each electrode's current, or its potential if the
            current is given. With no electrode, each flux.

    Raises:
        InputError: A name is not text, or there is no parameter. The names themselves are checked
            when the case is solved.

    Example:
        >>> import dataclasses
        >>> import enp_dolfinx as enp
        >>> wanted = enp.Derivatives(["species.Ag.diffusivity"])
        >>> result = enp.solve(dataclasses.replace(enp.load_case("film"), derivatives=wanted))
        >>> of_current = result.sensitivities["electrodes.xmin.current"]
        >>> print(f"{of_current['species.Ag.diffusivity']:.1f}")
        0.9
    """

    parameters: Sequence[str] | str = ALL
    outputs: Sequence[str] = ()

    def __post_init__(self) -> None:
        coerce(self, parameters=_as_parameters, outputs=_as_keys)


def _as_keys(value: object) -> tuple[str, ...]:
    """Convert one dotted key or a list of them. Repeats are dropped, and the order is kept."""
    keys = [key.strip() for key in as_one_or_more(value, as_name)]
    return tuple(dict.fromkeys(keys))


def _as_parameters(value: object) -> tuple[str, ...] | str:
    """Convert the parameters of `Derivatives`: dotted keys, or "all"."""
    keys = _as_keys(value)
    if not keys:
        raise InputError(f'name at least one number of the case, or write "{ALL}".')
    if len(keys) == 1 and keys[0].lower() == ALL:
        return ALL
    return keys


def _as_degree(value: object) -> int:
    is_default = value is None or isinstance(value, DefaultNumber)
    return _DEFAULT_DEGREE if is_default else as_integer(value, 1, MAX_DEGREE)


def _as_tolerance(value: object) -> float | None:
    """Convert a tolerance to a fraction, or "none" to None."""
    if isinstance(value, DefaultValue):
        return value
    if isinstance(value, str) and value.strip().lower() == NO_TOLERANCE:
        return None
    advice = f'1% is 0.01, or "1 %". For the mesh as given, write "{NO_TOLERANCE}".'
    try:
        fraction = as_number(value)
    except InputError as error:
        raise InputError(f"{error} {advice}") from None
    if not _MIN_TOLERANCE <= fraction <= _MAX_TOLERANCE:
        raise InputError(f"must be from 1e-5 to 0.5, not {fraction:g}. {advice}")
    return fraction


def _as_petsc_options(table: object) -> FrozenTable[str]:
    """Convert PETSc options to text, by their names in lower case and without leading dashes."""
    options = as_table(table, _as_petsc_value)
    for name in options:
        if not name.lstrip("-").isidentifier():
            raise InputError(f"'{name}' is not the name of a PETSc option, such as ksp_monitor.")
    return FrozenTable({name.lstrip("-").lower(): value for name, value in options.items()})


def _as_petsc_value(value: object) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    if value is None:
        return ""
    if isinstance(value, str | numbers.Real):
        return str(value)
    raise InputError(f'must be a string, a number or a boolean ("" for a flag), not {value!r}.')
