"""The runs that `benchmark.py --release` times. Each call does one, and prints its seconds.

    python timed_runs.py NAME [ARGUMENT]

It works with an earlier release on PYTHONPATH too.
"""

import dataclasses
import logging
import sys
import time
from collections.abc import Callable
from typing import Any

import numpy as np
from mpi4py import MPI
from porous import USUAL, porous_cell

import enp_dolfinx as enp
from enp_dolfinx.examples import example_names


def as_given(name: str, edits: dict[str, object] | None = None) -> enp.Case:
    """Load an example with no tolerance, which is how early releases have it."""
    has_default_tolerance = "reactor-paper" in example_names()
    if not has_default_tolerance:
        return enp.load_case(name.removesuffix("-paper"), edits)
    return enp.load_case(name, {"discretization.tolerance": "none", **(edits or {})})


def seconds_of(case: enp.Case) -> float:
    started = time.perf_counter()
    enp.solve(case)
    return time.perf_counter() - started


def reactor(refinements: str) -> float:
    return enp.solve(as_given("reactor-paper", {"mesh.refine": int(refinements)})).seconds["solve"]


def porous() -> float:
    case = porous_cell(**USUAL | {"fineness": 4}, cell_type="tetrahedron")
    return enp.solve(case).seconds["solve"]


def flow() -> float:
    return enp.solve(as_given("spacer")).solve_phases["flow"]


def voltammograms() -> float:
    """One of a loop, with 1,200 results."""
    times: dict[str, object] = {"study.times": {"start": 0.01, "stop": 16, "count": 1200}}
    rates = [{"reactions.couple.exchange_current_density": 5 + index / 10} for index in range(5)]
    return min(seconds_of(as_given("voltammogram", times | rate)) for rate in rates)


def waveform(kind: str) -> float:
    """A sine as an "expression", as a "table", or as a "noisy" table."""
    case = as_given("voltammogram")
    rows = np.linspace(0, 16, 10_000)
    seconds = []
    for amplitude in (0.39, 0.4, 0.41):  # each is new, so that nothing is remembered of the table
        values = 0.1 - amplitude * np.cos(2 * np.pi * rows / 16)
        noisy = (values + 1e-4 * np.random.default_rng(0).standard_normal(len(rows))).round(4)
        potential: Any = {
            "expression": f"0.1 - {amplitude}*cos(2*pi*t/16)",
            "table": {"times": rows, "values": values},
            "noisy": {"times": rows, "values": noisy},
        }[kind]
        electrode, *others = case.boundaries
        assert isinstance(electrode, enp.Electrode)
        boundaries = [dataclasses.replace(electrode, potential=potential), *others]
        seconds.append(seconds_of(dataclasses.replace(case, boundaries=boundaries)))
    return min(seconds)


def compiling(kind: str) -> float:
    """Of the "reactor", or of a second-order rate behind a transfer coefficient."""
    case = as_given("reactor-paper") if kind == "reactor" else second_order_felt()
    return enp.solve(case).seconds["compile"]


def second_order_felt() -> enp.Case:
    dimerisation = enp.Reaction(
        "dimer", oxidized={"A": 2}, reduced={"B": 1}, electrons=2, exchange_current_density=1
    )
    felt = enp.Porous(
        "felt",
        where="x > -1",
        reactions=[dimerisation],
        porosity=0.85,
        specific_area=1e4,
        solid_conductivity=500,
        mass_transfer_coefficient=1e-5,
    )
    return enp.Case(
        mesh=enp.BoxMesh(size=[0.01, 0.004, 0.002], cells=[12, 4, 4]),
        species=[
            enp.Species("A", charge=1, diffusivity=1e-9, concentration=10),
            enp.Species("Na", charge=1, diffusivity=1.3e-9, concentration=500),
            enp.Species("Cl", charge=-1, diffusivity=2e-9, concentration=510),
            enp.Species("B", charge=0, diffusivity=1e-9, concentration=1),
        ],
        flow=enp.Flow([0.001, 0, 0]),
        regions=[felt],
        boundaries=[
            enp.Inlet("xmin"),
            enp.Outlet("xmax"),
            enp.Collector("zmin", potential=-0.1),
            enp.Reservoir("zmax", potential=0),
        ],
        discretization=enp.Discretization(tolerance=None),
    )


RUNS: dict[str, Callable[..., float]] = {
    run.__name__: run for run in (reactor, porous, flow, voltammograms, waveform, compiling)
}

if __name__ == "__main__":
    logging.getLogger("enp_dolfinx").setLevel(logging.ERROR)
    name, *arguments = sys.argv[1:]
    seconds = RUNS[name](*arguments)
    if MPI.COMM_WORLD.rank == 0:
        print(seconds)
