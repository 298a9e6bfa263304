"""The numbers of a case by their dotted keys, and the case with one of them moved a little."""

import dataclasses
from collections.abc import Iterator, Mapping
from typing import Any

from ...errors import InputError, suggest
from ...values.coercion import in_si_units
from ...values.keys import join_key, split_key
from ..case import Case, bulk_of, composition, feeds_of, ions_of, reactions_of
from .editing import edited, with_number

Path = tuple[str, ...]

# These steer the method or the study, or are read from the mesh.
_NOT_PHYSICS = ("mesh", "discretization", "solver", "study", "derivatives", "where", "faces")
_MODEL_PACKAGE = "enp_dolfinx.model."
_COUNTS = ("electrons", "oxidized", "reduced", "reactants", "products")
_MATTER_AT_ZERO = ("potential", "current")
_ROUND_OFF = 1e-10  # of the charge of a composition's ions


def numbers_of(case: Case) -> dict[Path, float]:
    """Those that a result can be differentiated by."""
    numbers: dict[Path, float] = {("parameters", k): v for k, v in _parameters_of(case).items()}
    numbers |= dict(_numbers_in(case, ()))
    for reaction in reactions_of(case):
        numbers |= dict(_numbers_in(reaction, ("reactions", reaction.name)))
    return numbers


def usual_keys(case: Case) -> list[str]:
    """What "all" stands for. A number that is 0 mostly means that a term is left out."""
    return [
        join_key(*path)
        for path, value in numbers_of(case).items()
        if (value or path[-1] in _MATTER_AT_ZERO) and not {"probes", "orders"} & {*path[:-1]}
    ]


def number_at(case: Case, key: str) -> float:
    path, numbers = tuple(split_key(key)), numbers_of(case)
    if path in numbers:
        return numbers[path]
    if path[0] == "mesh":
        raise InputError(f"'{key}' moves the mesh. Sweep it instead.")
    if path[0] == "parameters" and case._parameters is None:
        raise InputError("only a case file has parameters. In Python, name a key of the case.")
    near = [join_key(*other) for other in numbers if other[0] == path[0]]
    raise InputError(
        f"'{key}' is not a single number of the case. For a number within an expression, make it "
        f"one of [parameters]. {suggest(key, near or [join_key(*other) for other in numbers])}"
    )


def moved(case: Case, key: str, shift: float) -> Case:
    """The case with `shift` added to a number. If that is an ion's concentration, its counter-ion
    follows, so that the solution stays neutral."""
    path, value = split_key(key), number_at(case, key) + shift
    with in_si_units():
        if balance := _counter_ion(case, path, shift):
            part = edited(getattr(case, path[0]), path[1:], value)
            found = dataclasses.replace(case, **{path[0]: edited(part, *balance)})
        else:
            found = with_number(case, key, value)
    if not _is_as_neutral(found, case):
        raise InputError(
            "changed alone, it would leave a solution charged. Give the salt's concentration as "
            "one of [parameters], and use that for both ions."
        )
    return found


def _parameters_of(case: Case) -> Mapping[str, float]:
    return {} if case._parameters is None else case._parameters.numbers


def _numbers_in(value: Any, path: Path) -> Iterator[tuple[Path, float]]:
    if isinstance(value, float):
        yield path, float(value)
    elif isinstance(value, Mapping):
        for name, item in value.items():
            yield from _numbers_in(item, (*path, name))
    elif isinstance(value, tuple):
        for index, item in enumerate(value):
            yield from _numbers_in(item, (*path, getattr(item, "name", str(index))))
    elif dataclasses.is_dataclass(value) and type(value).__module__.startswith(_MODEL_PACKAGE):
        for field in dataclasses.fields(value):
            if field.compare and field.name not in (*_NOT_PHYSICS, *_COUNTS, "reactions"):
                yield from _numbers_in(getattr(value, field.name), (*path, field.name))


def _counter_ion(case: Case, path: list[str], shift: float) -> tuple[list[str], float] | None:
    """The path of the most abundant ion of the other sign in the same solution, and its new value.
    The path starts within the case's part that has them both."""
    match path:
        case ["species", name, "concentration"]:
            solution = bulk_of(case)
        case ["boundaries" | "regions" as part, owner, "concentrations", name]:
            own = next(item for item in getattr(case, part) if item.name == owner)
            if part == "boundaries" and own not in feeds_of(case):
                return None
            solution = bulk_of(case) | dict(own.concentrations)
        case _:
            return None
    charges = {ion.name: ion.charge for ion in ions_of(case)}
    others = [k for k, z in charges.items() if z * charges.get(name, 0) < 0]
    if not others or not all(isinstance(solution[k], float) for k in others):
        return None
    partner = max(others, key=lambda k: abs(charges[k]) * solution[k])
    value = solution[partner] - shift * charges[name] / charges[partner]
    return ([partner, path[2]] if path[0] == "species" else [*path[1:3], partner]), value


def _is_as_neutral(case: Case, original: Case) -> bool:
    def charges(of: Case) -> Iterator[list[float]]:
        solutions = [bulk_of(of, zone) for zone in (None, *of.regions)]
        for solution in (*solutions, *(composition(of, feed) for feed in feeds_of(of))):
            ions = [(ion.charge, solution[ion.name]) for ion in ions_of(of)]
            is_uniform = all(isinstance(c, float) for _, c in ions)
            yield [z * c for z, c in ions] if is_uniform else []

    return all(
        abs(sum(now) - sum(before)) <= _ROUND_OFF * sum(map(abs, before))
        for now, before in zip(charges(case), charges(original), strict=True)
    )
