"""Refuses a closed cell in which reactions that run only one way make something without end.

In a steady state, the processes' rates undo one another for every species, and carry the given
currents. That is a linear programme in the rates, with bounds on their signs.
"""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ...errors import InputError
from ...meshing.arrays import Floats
from ..constants import FARADAY
from .setup import Setup

_INFEASIBLE = 2  # the status that SciPy's linprog gives


@dataclass(frozen=True)
class _Process:
    """A reaction, an exchange with the surroundings, or all that the case imposes.

    Attributes:
        changes: What it makes of each species, and then the electrons that it sends through each
            lead whose current is given.
        least_rate: None if it can run either way, and 0 if it runs forward or stops. The rates have
            no scale of their own, so 1 says that it never stops.
    """

    name: str
    changes: Floats
    least_rate: int | None


def refuse_runaway(setup: Setup, exchanged: Collection[str]) -> None:
    processes = list(_processes(setup, exchanged))
    if all(process.least_rate is None for process in processes):
        return
    relentless = dict.fromkeys(process.name for process in processes if process.least_rate)
    processes.append(_imposed(setup))
    if _can_balance(processes):
        return

    drivers = [process for process in processes if process.least_rate]
    made = [
        species.name
        for row, species in enumerate(setup.case.species)
        if any(driver.changes[row] > 0 for driver in drivers)
    ]
    fate = f"{' and '.join(made)} would build up" if made else "a species would be used up"
    cause = " and ".join(f"'{name}'" for name in relentless) or "the given currents or sources"
    verb = "does" if len(relentless) == 1 else "do"
    raise InputError(
        f"there is no steady state: in this closed cell, {fate} without end, as no reaction can "
        f"undo what {cause} {verb}. Make a far boundary a reservoir, to stand for the rest of the "
        "bath, or follow the cell in time with a transient study.",
        "boundaries",
    )


def _processes(setup: Setup, exchanged: Collection[str]) -> Iterator[_Process]:
    case = setup.case
    names = [species.name for species in case.species]
    leads = list(setup.gauge.controlled)
    no_electrons = [0.0] * len(leads)

    for lead, reaction in setup.characteristics.survey.wired_reactions(case, setup.materials):
        electrons = [reaction.electrons if lead == name else 0 for name in leads]
        changes = np.array([*map(reaction.produced, names), *electrons], float)
        direction = sum(reaction.branches)  # 0 with both branches, or with the user's own law
        if direction:
            can_stop = bool(reaction.orders_of(reaction.branches[direction]))
            yield _Process(reaction.name, direction * changes, 0 if can_stop else 1)
        else:
            yield _Process(reaction.name, changes, None)

    for in_bulk in case.bulk_reactions:
        changes = np.array([*map(in_bulk.produced, names), *no_electrons])
        (forward, reactants), (backward, products) = in_bulk.sides
        if in_bulk.rate is not None or (forward > 0) == (backward > 0):
            yield _Process(in_bulk.name, changes, None)
        elif forward > 0:
            yield _Process(in_bulk.name, changes, 0 if reactants else 1)
        else:
            yield _Process(in_bulk.name, -changes, 0 if products else 1)

    for species in sorted(exchanged):
        changes = np.array([*(float(name == species) for name in names), *no_electrons])
        yield _Process(species, changes, None)


def _imposed(setup: Setup) -> _Process:
    """The case's sources and given currents together."""
    changes = [setup.characteristics.sources.get(species.name, 0) for species in setup.case.species]
    changes += [-current / FARADAY for current in setup.gauge.controlled.values()]
    return _Process("", np.divide(changes, np.abs(changes).max() or 1), 1)


def _can_balance(processes: Sequence[_Process]) -> bool:
    from scipy.optimize import linprog  # slow to load, and seldom needed

    matrix = np.transpose([process.changes for process in processes])
    programme = linprog(
        np.zeros(len(processes)),
        A_eq=matrix,
        b_eq=np.zeros(len(matrix)),
        bounds=[(process.least_rate, None) for process in processes],
    )
    return bool(programme.status != _INFEASIBLE)
