"""The figures of each electrode's deposit."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from mpi4py import MPI

from ...meshing.arrays import Floats
from ...meshing.frame import bounds
from ...parallel import global_sum
from ...physics.nernst_planck import NernstPlanck
from ...physics.plating import current_efficiency
from ...problem.balances import BalanceReport
from .profiles import Profile

THICKNESS = "thickness"


def describe_deposits(problem: NernstPlanck, report: BalanceReport) -> dict[str, dict[str, Any]]:
    """By electrode, the arguments of its result. Collective."""
    plating, comm, found = problem.plating, problem.mesh.comm, {}
    grown = thicknesses(problem)
    for name in plating.names:
        surface, (rates, areas) = problem.electrodes[name], plating.growth_rates(name)
        currents = {r: report.currents[name, r] for r in surface.overpotentials}
        found[name] = {
            "growth_rate": statistics(rates, areas, comm),
            "current_efficiency": float(current_efficiency(currents, [*surface.growth_rates])),
        }
        if name in grown:
            found[name][THICKNESS] = statistics(grown[name], areas, comm)
    return found


def thicknesses(problem: NernstPlanck) -> dict[str, Floats]:
    """In a transient's present state."""
    return problem.plating.thicknesses(problem.tallies) if problem.time_derivative else {}


def restore_thicknesses(problem: NernstPlanck, profiles: Mapping[str, Profile]) -> None:
    """From stored `profiles` on the same mesh, which only rank 0 needs. Collective."""
    plating, axes, own = problem.plating, problem.geometry.domain.frame.names, {}
    for name in plating.names:
        from scipy.spatial import KDTree  # slow to load

        table = problem.mesh.comm.bcast(profiles[name].table() if profiles else None)
        nearest = KDTree(np.column_stack([table[axis] for axis in axes])).query(
            plating.places(name)
        )
        own[name] = table[THICKNESS][nearest[1]]
    problem.tallies = plating.tallies(own)


def statistics(values: Floats, areas: Floats, comm: MPI.Comm) -> dict[str, float]:
    low, high = bounds(values.reshape(-1, 1), comm)
    total, area = global_sum(comm, [np.vdot(values, areas), areas.sum()])
    return {"min": float(low[0]), "max": float(high[0]), "mean": float(total / area)}
