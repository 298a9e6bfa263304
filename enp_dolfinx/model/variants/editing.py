"""Variants of a case, by the dotted keys of a case file."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

from ...errors import InputError, at_key, suggest
from ...values.keys import split_key
from ..case import Case, reactions_of
from ..studies import Sweep, Transient


def swept_case(case: Case, value: float) -> Case:
    """The case at one value of its sweep."""
    sweep = case.study
    assert isinstance(sweep, Sweep)
    plain = dataclasses.replace(case, study=None)
    try:
        if sweep.vary is None:
            return with_number(plain, sweep.parameter, value)
        varied = sweep.vary(plain, value)
    except InputError as error:
        raise InputError(f"with {sweep.parameter} = {value:g}: {error}", "study") from None
    if not isinstance(varied, Case):
        raise InputError(f"must return an enp.Case, not {varied!r:.100}.", "study.vary")
    if isinstance(varied.study, Transient):
        raise InputError(
            "a sweep's points are steady. Call solve for each transient.", "study.vary"
        )
    return varied


def with_number(case: Case, key: str, value: float) -> Case:
    """A copy of the case in which the number at a dotted key is `value`."""
    first, *rest = split_key(key)
    if first == "parameters":
        if case._parameters is None:
            raise InputError("only a case file has parameters. In Python, give enp.Sweep a `vary`.")
        return case._parameters.edited(case, ".".join(rest), value)
    if first != "reactions":
        return edited(case, [first, *rest], value)

    reactions = {reaction.name: reaction for reaction in reactions_of(case)}
    if not rest or rest[0] not in reactions:
        name = rest[0] if rest else ""
        raise InputError(f"no electrode has a reaction '{name}'. {suggest(name, reactions)}")

    def in_each(owners: Sequence[Any]) -> list[Any]:
        return [
            edited(owner, [first, *rest], value)
            if any(reaction.name == rest[0] for reaction in getattr(owner, "reactions", ()))
            else owner
            for owner in owners
        ]

    parts = in_each(case.boundaries), in_each(case.regions)
    return dataclasses.replace(case, boundaries=parts[0], regions=parts[1])


def edited(owner: Any, path: Sequence[str], value: float) -> Any:
    """A copy of a part of a case, in which the number at the end of the path is `value`."""
    if not path:
        return value
    name, rest = path[0], path[1:]
    if isinstance(owner, Mapping):
        parts = {name: None, **owner} if not rest else dict(owner)
    elif isinstance(owner, tuple):
        parts = {getattr(item, "name", str(index)): item for index, item in enumerate(owner)}
    elif dataclasses.is_dataclass(owner):
        parts = {
            field.name: getattr(owner, field.name)
            for field in dataclasses.fields(owner)
            if field.compare
        }
    else:
        raise InputError(f"this has no key '{name}'. Name a number that the case has.")
    if name not in parts:
        raise InputError(f"unknown key. {suggest(name, parts)}", name)
    with at_key(name):
        parts[name] = edited(parts[name], rest, value)
    if isinstance(owner, Mapping):
        return parts
    if isinstance(owner, tuple):
        return tuple(parts.values())
    return dataclasses.replace(owner, **{name: parts[name]})
