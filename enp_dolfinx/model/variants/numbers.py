"""The numbers of a case by their dotted keys, and the case with one of them moved a little."""

import dataclasses
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from ...errors import InputError, suggest
from ...values.coercion import in_si_units
from ...values.keys import join_key, split_key
from ..case import Case, bulk_of, feed_composition, feeds_of, ions_of, reactions_of
from ..parts import is_model_object
from .editing import replace_at_path, with_number

KeyPath = tuple[str, ...]  # the names that make up a dotted key

# These steer the method or the study, or are read from the mesh.
_NON_PHYSICAL_KEYS = ("mesh", "discretization", "solver", "study", "derivatives", "where", "faces")
_STOICHIOMETRY_KEYS = ("electrons", "oxidized", "reduced", "reactants", "products")
# Reactions are listed under a key of their own, and not under each electrode.
_SKIPPED_KEYS = (*_NON_PHYSICAL_KEYS, *_STOICHIOMETRY_KEYS, "reactions")
_KEYS_THAT_MATTER_AT_ZERO = ("potential", "current")
_TABLES_NOT_IN_ALL = ("probes", "orders")
_CHARGE_ROUND_OFF = 1e-10  # of the charge of a composition's ions


class _CounterIonChange(NamedTuple):
    """The new concentration that keeps a solution neutral."""

    path: list[str]  # from within the case's species, boundaries or regions
    concentration: float


def numbers_of(case: Case) -> dict[KeyPath, float]:
    """Return the numbers of a case by which a result can be differentiated."""
    numbers: dict[KeyPath, float] = {}
    if case._parameters is not None:
        for name, value in case._parameters.numbers.items():
            numbers["parameters", name] = value
    numbers.update(_numbers_in(case, ()))
    for reaction in reactions_of(case):
        numbers.update(_numbers_in(reaction, ("reactions", reaction.name)))
    return numbers


def default_derivative_keys(case: Case) -> list[str]:
    """Return the dotted keys that "all" stands for, as the parameters of `Derivatives`."""
    keys = []
    for path, value in numbers_of(case).items():
        *tables, name = path
        # A number that is 0 mostly means that a term is left out.
        is_in_use = value != 0 or name in _KEYS_THAT_MATTER_AT_ZERO
        if is_in_use and not any(table in _TABLES_NOT_IN_ALL for table in tables):
            keys.append(join_key(*path))
    return keys


def number_at(case: Case, key: str) -> float:
    """Return the number at a dotted key, or say why no result can be differentiated by it."""
    path = tuple(split_key(key))
    numbers = numbers_of(case)
    if path in numbers:
        return numbers[path]
    section = path[0]
    if section == "mesh":
        raise InputError(f"'{key}' moves the mesh. Sweep it instead.")
    if section == "parameters" and case._parameters is None:
        raise InputError("only a case file has parameters. In Python, name a key of the case.")
    in_section = [other for other in numbers if other[0] == section]
    choices = [join_key(*other) for other in in_section or numbers]
    raise InputError(
        f"'{key}' is not a single number of the case. For a number within an expression, make it "
        f"one of [parameters]. {suggest(key, choices)}"
    )


def with_shifted_number(case: Case, key: str, shift: float) -> Case:
    """Return the case with `shift` added to the number at a dotted key.

    If that is an ion's concentration, its counter-ion follows, so that the solution stays neutral.
    """
    path = split_key(key)
    value = number_at(case, key) + shift
    with in_si_units():
        counter_ion = _counter_ion_change(case, path, shift)
        if counter_ion is None:
            shifted = with_number(case, key, value)
        else:
            # Both ions change before the Case is made, as it would refuse a charged solution.
            section_name, *within_section = path
            section = replace_at_path(getattr(case, section_name), within_section, value)
            section = replace_at_path(section, counter_ion.path, counter_ion.concentration)
            shifted = dataclasses.replace(case, **{section_name: section})
    if not _has_same_net_charges(shifted, case):
        raise InputError(
            "changed alone, it would leave a solution charged. Give the salt's concentration as "
            "one of [parameters], and use that for both ions."
        )
    return shifted


def _numbers_in(value: Any, path: KeyPath) -> Iterator[tuple[KeyPath, float]]:
    """Yield the path and the value of each physical number within `value`, which is at `path`."""
    if isinstance(value, float):
        yield path, float(value)
    elif isinstance(value, Mapping):
        for name, item in value.items():
            yield from _numbers_in(item, (*path, name))
    elif isinstance(value, tuple):
        for index, item in enumerate(value):
            name = getattr(item, "name", str(index))
            yield from _numbers_in(item, (*path, name))
    elif dataclasses.is_dataclass(value) and is_model_object(value):
        for field in dataclasses.fields(value):
            if field.compare and field.name not in _SKIPPED_KEYS:
                yield from _numbers_in(getattr(value, field.name), (*path, field.name))


def _counter_ion_change(case: Case, path: list[str], shift: float) -> _CounterIonChange | None:
    """Return the change that makes up for adding `shift` to the ion concentration at `path`.

    The most abundant ion of the other sign in the same solution changes. The result is None if the
    path is not that of an ion in the bulk, a region or a feed, or if any counter-ion there varies.
    """
    match path:
        case ["species", name, "concentration"]:
            owner_name = None
            solution = bulk_of(case)
        case ["boundaries" | "regions" as section, owner_name, "concentrations", name]:
            owner = next(item for item in getattr(case, section) if item.name == owner_name)
            if section == "boundaries" and owner not in feeds_of(case):
                return None
            solution = bulk_of(case) | dict(owner.concentrations)
        case _:
            return None
    charges = {ion.name: ion.charge for ion in ions_of(case)}
    candidates = [ion for ion, charge in charges.items() if charge * charges.get(name, 0) < 0]
    if not candidates or not all(isinstance(solution[ion], float) for ion in candidates):
        return None
    counter_ion = max(candidates, key=lambda ion: abs(charges[ion]) * solution[ion])
    concentration = solution[counter_ion] - shift * charges[name] / charges[counter_ion]
    if owner_name is None:
        return _CounterIonChange([counter_ion, "concentration"], concentration)
    return _CounterIonChange([owner_name, "concentrations", counter_ion], concentration)


def _has_same_net_charges(case: Case, original: Case) -> bool:
    """Whether each solution of the case has the net charge that it has in the `original`."""
    for charges, original_charges in zip(_ion_charges(case), _ion_charges(original), strict=True):
        change = sum(charges) - sum(original_charges)
        gross_charge = sum(abs(charge) for charge in original_charges)
        if not abs(change) <= _CHARGE_ROUND_OFF * gross_charge:
            return False
    return True


def _ion_charges(case: Case) -> Iterator[list[float]]:
    """Yield each ion's charge times concentration, for the bulk, each region and each feed.

    The list is empty for a solution whose ions vary in space or time.
    """
    ions = ions_of(case)
    solutions = [bulk_of(case, zone) for zone in (None, *case.regions)]
    solutions += [feed_composition(case, feed) for feed in feeds_of(case)]
    for solution in solutions:
        if all(isinstance(solution[ion.name], float) for ion in ions):
            yield [ion.charge * solution[ion.name] for ion in ions]
        else:
            yield []
