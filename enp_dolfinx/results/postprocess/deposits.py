"""The figures of each electrode's deposit. All is collective."""

from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np
import numpy.typing as npt
from mpi4py import MPI

from ...cell.base import Cell
from ...cell.deposits import as_tallies
from ...meshing.arrays import Floats
from ...meshing.frame import global_bounding_box
from ...parallel import global_sum
from .ringing import without_ringing
from .samples import Profile

THICKNESS = "thickness"
Statistics = dict[str, float]  # the "min", the "max" and the "mean"


class DepositState(NamedTuple):
    """A deposit by facet and point. A steady state has no `thicknesses`."""

    areas: Floats
    growth_rates: Floats
    thicknesses: Floats | None = None


def deposit_states(cell: Cell) -> dict[str, DepositState]:
    """The present state of each electrode's deposit."""
    thicknesses = cell.thicknesses()
    states = {}
    for name, deposit in cell.deposits.items():
        sample = deposit.sample()
        states[name] = DepositState(sample.areas, sample.growth_rates, thicknesses.get(name))
    return states


def describe_deposit(deposit: DepositState, comm: MPI.Comm) -> dict[str, Statistics]:
    """The statistics of a deposit's "growth_rate", and in a transient of its "thickness"."""
    figures = {"growth_rate": statistics(deposit.growth_rates, deposit.areas, comm)}
    if deposit.thicknesses is not None:
        figures[THICKNESS] = statistics(deposit.thicknesses, deposit.areas, comm)
    return figures


def stored_tallies(cell: Cell, profiles: Mapping[str, Profile]) -> Floats:
    """The cell's tallies, from the thicknesses in `profiles` that were stored on the same mesh.
    Only rank 0 needs those."""
    axes = cell.geometry.domain.frame.names
    thicknesses = {}
    for name, deposit in cell.deposits.items():
        from scipy.spatial import KDTree  # slow to load

        table = cell.mesh.comm.bcast(profiles[name].table() if profiles else None)
        stored_places = KDTree(np.column_stack([table[axis] for axis in axes]))
        _, nearest = stored_places.query(deposit.sample().places)
        thicknesses[name] = table[THICKNESS][nearest]
    return as_tallies(cell.deposits, thicknesses)


def statistics(values: Floats, areas: Floats, comm: MPI.Comm) -> Statistics:
    """The extremes of values by facet and point, and their mean by the area that each stands
    for."""
    sound = without_ringing(values, areas, comm)
    (least,), (greatest,) = global_bounding_box(sound.reshape(-1, 1), comm)
    total, area = global_sum(comm, [np.vdot(values, areas), areas.sum()])
    return {"min": float(least), "max": float(greatest), "mean": float(total / area)}


def current_efficiency(
    currents: Mapping[str, npt.ArrayLike], depositing: Collection[str]
) -> Floats:
    """The share that the `depositing` reactions have of the current in their own direction."""
    deposited = np.sum([currents[name] for name in depositing], axis=0)
    alike = [np.maximum(np.sign(deposited) * current, 0) for current in currents.values()]
    total = np.sum(alike, axis=0)
    return np.asarray(np.abs(deposited) / np.where(total > 0, total, 1))
