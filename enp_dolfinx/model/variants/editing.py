"""Variants of a case, by the dotted keys of a case file."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

from ...errors import InputError, at_key, suggest
from ...values.keys import split_key
from ..case import Case, reactions_of
from ..studies import Sweep, Transient


def swept_case(case: Case, value: float) -> Case:
    """Return the case at one value of its sweep. The returned case is a single steady solve."""
    sweep = case.study
    assert isinstance(sweep, Sweep)
    steady_case = dataclasses.replace(case, study=None)
    try:
        if sweep.vary is None:
            return with_number(steady_case, sweep.parameter, value)
        varied = sweep.vary(steady_case, value)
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
    """Return a copy of the case in which the number at a dotted key is `value`."""
    path = split_key(key)
    section, *within_section = path
    if section == "parameters":
        if case._parameters is None:
            raise InputError("only a case file has parameters. In Python, give enp.Sweep a `vary`.")
        return case._parameters.edited(case, ".".join(within_section), value)
    if section == "reactions":
        reaction_name = within_section[0] if within_section else ""
        return _with_reaction_number(case, reaction_name, path, value)
    return replace_at_path(case, path, value)


def _with_reaction_number(case: Case, name: str, path: Sequence[str], value: float) -> Case:
    """Set a number of the reaction `name`, in every flat or porous electrode that has it.

    A case file has one table of reactions, but in a Case each electrode holds its own. So the
    `path`, which starts with "reactions" and the name, is followed from each electrode.
    """
    reactions = {reaction.name: reaction for reaction in reactions_of(case)}
    if name not in reactions:
        raise InputError(f"no electrode has a reaction '{name}'. {suggest(name, reactions)}")

    def edit(owner: Any) -> Any:
        has_reaction = any(reaction.name == name for reaction in getattr(owner, "reactions", ()))
        return replace_at_path(owner, path, value) if has_reaction else owner

    boundaries = [edit(boundary) for boundary in case.boundaries]
    regions = [edit(region) for region in case.regions]
    return dataclasses.replace(case, boundaries=boundaries, regions=regions)


def replace_at_path(owner: Any, path: Sequence[str], value: float) -> Any:
    """Return a copy of a case, or of a part of one, with `value` at the end of the `path`.

    Each step of the path is a table's key, a dataclass's field, or the name of a tuple's item. An
    item that has no name goes by its index.
    """
    if not path:
        return value
    name, *rest = path
    children: dict[str, Any]
    if isinstance(owner, Mapping):
        # The last step may add a key to a table, such as a species that a feed has left out.
        children = dict(owner) if rest else {name: None, **owner}
    elif isinstance(owner, tuple):
        children = {getattr(item, "name", str(index)): item for index, item in enumerate(owner)}
    elif dataclasses.is_dataclass(owner):
        children = {
            field.name: getattr(owner, field.name)
            for field in dataclasses.fields(owner)
            if field.compare
        }
    else:
        raise InputError(f"this has no key '{name}'. Name a number that the case has.")
    if name not in children:
        raise InputError(f"unknown key. {suggest(name, children)}", name)
    with at_key(name):
        children[name] = replace_at_path(children[name], rest, value)
    if isinstance(owner, Mapping):
        return children
    if isinstance(owner, tuple):
        return tuple(children.values())
    return dataclasses.replace(owner, **{name: children[name]})
