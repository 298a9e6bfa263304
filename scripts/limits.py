"""Solves a case at each stated limit, and compares its result with theory.

    scripts/env python scripts/limits.py [--species 40] [PATTERN ...]

A pattern, such as "degree-*", chooses among the checks, which --list names. All of them take about
an hour from a cold cache. They run under mpiexec too.
"""

import argparse
import fnmatch
import functools
import math
import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from cases.many_species import (
    FARADAY,
    OXYGEN,
    OXYGEN_LIMIT,
    THICKNESS,
    sea_water_film,
    silver_film,
    silver_limit,
)
from mpi4py import MPI

import enp_dolfinx as enp
from enp_dolfinx.model.meshes import MAX_REFINEMENTS
from enp_dolfinx.model.rules.chemistry import MAX_SPECIES
from enp_dolfinx.model.settings import MAX_DEGREE
from enp_dolfinx.timing import peak_memory_mb
from enp_dolfinx.values.expressions import MAX_DEPTH, MAX_LENGTH, MAX_NODES

Check = Callable[[], float]  # gives the result over its exact value
COMM = MPI.COMM_WORLD
ALLOWED_ERROR = 1e-3
MOST_VALUES = 100_000
CELL_TYPES = {"interval": 1, "triangle": 2, "quadrilateral": 2, "tetrahedron": 3, "hexahedron": 3}


def density(case: enp.Case, **options: Any) -> float:
    """The cathode's mean current density."""
    cathode = enp.solve(case, **options).electrodes["xmin"]
    return cathode.current / cathode.area


def silver(count: int, dimension: int = 1, **changes: Any) -> float:
    return density(replace(silver_film(count, dimension), **changes)) / silver_limit(count)


def sea_water(has_equilibria: bool, dimension: int = 1, **changes: Any) -> float:
    return density(replace(sea_water_film(has_equilibria, dimension), **changes)) / OXYGEN_LIMIT


def current_control(count: int) -> float:
    """The potential that a current takes must drive that current."""
    case, given = silver_film(count), silver_limit(count) / 2
    cathode, reservoir = case.boundaries
    assert isinstance(cathode, enp.Electrode)
    controlled = replace(cathode, potential=None, current=given)
    found = enp.solve(replace(case, boundaries=[controlled, reservoir])).electrodes["xmin"]
    held = replace(cathode, potential=found.potential)
    return density(replace(case, boundaries=[held, reservoir])) / given


def porous_half(count: int, dimension: int = 1) -> float:
    """Half of the film conducts half as well, so the film has 1.5 times the resistance."""
    half = enp.Porous("half", where=f"x > {THICKNESS / 2}", porosity=0.5, tortuosity=1)
    return 1.5 * silver(count, dimension, regions=[half])


def membrane_half(count: int, dimension: int = 1) -> float:
    """The same with a membrane that has no fixed charge."""
    where = f"{THICKNESS / 4} < x < {3 * THICKNESS / 4}"
    half = enp.Membrane("half", where=where, fixed_charge=0, porosity=0.5, tortuosity=1)
    return 1.5 * silver(count, dimension, regions=[half])


def restart(count: int) -> float:
    """Also writes the report."""
    case = silver_film(count)
    with tempfile.TemporaryDirectory() as own:
        folder = Path(COMM.bcast(own)) / "first"
        enp.solve(case).save(folder)
        found = density(case, restart=folder)
        COMM.barrier()
    return found / silver_limit(count)


def oxygen_film(mesh: enp.BoxMesh | None = None, **changes: Any) -> enp.Case:
    """The quickest case to compile and to solve."""
    reduction = enp.Reaction(
        "oxygen",
        oxidized={"O2": 1},
        electrons=4,
        kinetics="cathodic-tafel",
        exchange_current_density=1e-3,
    )
    case = enp.Case(
        mesh=mesh or enp.BoxMesh(size=[THICKNESS], cells=[4]),
        species=[OXYGEN],
        boundaries=[
            enp.Electrode("xmin", reactions=[reduction], potential=-0.8),
            enp.Reservoir("xmax"),
        ],
        discretization=enp.Discretization(tolerance=None),
    )
    return replace(case, **changes)


def oxygen(mesh: enp.BoxMesh | None = None, **changes: Any) -> float:
    return density(oxygen_film(mesh, **changes)) / OXYGEN_LIMIT


def highest_degree(cell_type: str, preset: str) -> float:
    dimension = CELL_TYPES[cell_type]
    cells = [3, 2, 1][:dimension]
    mesh = enp.BoxMesh(size=[THICKNESS] * dimension, cells=cells, cell_type=cell_type)
    numerics = enp.Discretization(degree=MAX_DEGREE, tolerance=None)
    return silver(3, dimension, mesh=mesh, discretization=numerics, solver=enp.Solver(preset))


def deepest(variable: str) -> str:
    """An expression that is nested as deep as it may be, and is nearly equal to its variable."""
    text = variable
    for _ in range(MAX_DEPTH - 1):
        text = f"sin({text})"
    return text


def with_source(source: str, rate: float) -> float:
    """Half of what a uniform source makes goes to the cathode."""
    case = oxygen_film(species=[replace(OXYGEN, source=source)])
    return density(case) / (OXYGEN_LIMIT - 4 * FARADAY * rate * THICKNESS / 2)


def deepest_source() -> float:
    """The source is x, of which a third of its greatest value counts as if it were uniform."""
    return with_source(deepest("x"), THICKNESS / 3)


def deepest_rate() -> float:
    """A first-order sink, at so low a concentration that its sine is the same. The flux is that of
    a film, times λL / sinh(λL)."""
    thin = replace(OXYGEN, concentration=1e-4, diffusivity=THICKNESS**2)
    sink = enp.BulkReaction("sink", reactants={"O2": 1}, rate=deepest("c[O2]"))
    numerics = enp.Discretization(degree=2, tolerance=None)
    found = density(oxygen_film(species=[thin], bulk_reactions=[sink], discretization=numerics))
    return found / (-4 * FARADAY * thin.concentration * THICKNESS / math.sinh(1))


def deepest_kinetics() -> float:
    """A rate of first order, whose resistance adds to the film's."""
    thin = replace(OXYGEN, concentration=1e-4, diffusivity=THICKNESS / (4 * FARADAY))
    law = "-" + deepest("c[O2]").removeprefix("sin")
    reaction = enp.Reaction("oxygen", oxidized={"O2": 1}, electrons=4, kinetics=law)
    boundaries = [enp.Electrode("xmin", reactions=[reaction], potential=0), enp.Reservoir("xmax")]
    return density(oxygen_film(species=[thin], boundaries=boundaries)) / (-thin.concentration / 2)


def largest_source() -> float:
    """Sums in brackets, which have as many terms, or as many characters, as they may."""
    count = min((MAX_NODES + 1) // 3, MAX_LENGTH // 8)

    def total(terms: int) -> str:
        return "x*1" if terms == 1 else f"({total(terms // 2)}+{total(terms - terms // 2)})"

    return with_source(total(count), count * THICKNESS / 3)


def most_refinements() -> float:
    return oxygen(enp.BoxMesh(size=[THICKNESS], cells=[1], refine=MAX_REFINEMENTS))


def longest_sweep() -> float:
    values = np.linspace(-0.5, -0.8, MOST_VALUES).tolist()
    return oxygen(study=enp.Sweep("boundaries.xmin.potential", values))


def longest_transient() -> float:
    return oxygen(study=enp.Transient(np.linspace(0.001, 100, MOST_VALUES).tolist()))


def species_checks(count: int) -> dict[str, Check]:
    bind = functools.partial
    variants: dict[str, dict[str, Any]] = {
        "transient": {"study": enp.Transient([1, 200])},
        "tolerance": {"discretization": enp.Discretization(tolerance=ALLOWED_ERROR)},
    }
    for preset in ("direct", "iterative", "asm", "gmg", "pmg"):
        mesh = enp.BoxMesh(size=[THICKNESS] * 2, cells=[8, 1], refine=1)
        variants[preset] = {
            "dimension": 2,
            "mesh": mesh,
            "solver": enp.Solver(preset),
            "discretization": enp.Discretization(
                degree=2 if preset == "pmg" else 1, tolerance=None
            ),
        }
    variants |= {f"{dimension}d": {"dimension": dimension} for dimension in (1, 2, 3)}
    checks: dict[str, Check] = {}
    for name, changes in variants.items():
        checks[f"sea-water-{name}"] = bind(sea_water, False, **changes)
        checks[f"equilibria-{name}"] = bind(sea_water, True, **changes)
        checks[f"species-{name}"] = bind(silver, count, **changes)
    for check in (current_control, porous_half, membrane_half, restart):
        checks[f"species-{check.__name__.replace('_', '-')}"] = bind(check, count)
    checks["species-membrane-half-2d"] = bind(membrane_half, count, 2)
    return checks


def all_checks(species: int) -> dict[str, Check]:
    checks = species_checks(species)
    for cell_type in CELL_TYPES:
        for preset in ("auto", "iterative"):
            check = functools.partial(highest_degree, cell_type, preset)
            checks[f"degree-{cell_type}-{preset}"] = check
    others = deepest_source, deepest_rate, deepest_kinetics, largest_source
    for other in (*others, most_refinements, longest_sweep, longest_transient):
        checks[other.__name__.replace("_", "-")] = other
    return checks


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("patterns", nargs="*", default=["*"])
    parser.add_argument("--list", action="store_true", help="name the checks, and run none")
    parser.add_argument("--species", type=int, default=MAX_SPECIES, help="in the checks species-*")
    arguments = parser.parse_args()
    checks, failures = all_checks(arguments.species), 0
    for name in (name for own in arguments.patterns for name in fnmatch.filter(checks, own)):
        line = name
        if not arguments.list:
            start = time.perf_counter()
            try:
                error = abs(checks[name]() - 1)
                outcome = f"error {error:.1e}"
            except (enp.InputError, enp.ConvergenceError) as failure:
                error, outcome = math.inf, str(failure)
            failures += not error <= ALLOWED_ERROR
            seconds = time.perf_counter() - start
            line = f"{name:32} {seconds:5.0f} s {peak_memory_mb():6.0f} MiB so far  {outcome}"
        if COMM.rank == 0:
            print(line, flush=True)
    return int(failures > 0)


if __name__ == "__main__":
    sys.exit(main())
