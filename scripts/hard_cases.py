"""Solves a fixed set of hard cases, to judge a change to the solvers.

    scripts/env python scripts/hard_cases.py -o before.json
    scripts/env python scripts/hard_cases.py -o after.json --against before.json

A change passes if it loses no case, changes no current, slows no case by more than a fifth, and
does not slow them in all. Times leave out compiling, and need an idle machine.
"""

import argparse
import dataclasses
import fnmatch
import itertools
import json
import logging
import sys
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from random_chemistries import random_case

import enp_dolfinx as enp
from enp_dolfinx.examples import example_names

Cases = Iterator[tuple[str, enp.Case]]
Record = dict[str, Any]

GAP = 1e-3
SLOWER = 1.2
NOISE = 0.05  # s


def random_cell(seed: int) -> enp.Case:
    """A random chemistry in a 2D channel, with random flow, grading and cells."""
    random = np.random.default_rng([seed, 2])
    film = random_case(seed, count=int(random.integers(2, 5)), kinds=("metal", "couple"))
    speed = 10 ** random.uniform(-6, -1)
    return enp.Case(
        mesh=enp.BoxMesh(
            size=[GAP * 10 ** random.uniform(0, 1), GAP],
            cells=[10, 20],
            growth=[1, random.uniform(1.2, 1.6)],
            cell_type="triangle" if seed % 4 == 3 else "quadrilateral",
        ),
        species=film.species,
        flow=enp.Flow([f"6*{speed} * y/{GAP} * (1 - y/{GAP})", 0]),
        boundaries=[
            enp.Reservoir("xmin"),
            enp.Outlet("xmax"),
            dataclasses.replace(film.boundaries[0], name="ymin"),
            enp.Reservoir("ymax", potential=0),
        ],
        discretization=enp.Discretization(degree=2, tolerance=None),
        solver=enp.Solver("iterative"),
    )


def driven(case: enp.Case, **settings: Mapping[str, Any]) -> enp.Case:
    boundaries = [dataclasses.replace(b, **settings.get(b.name, {})) for b in case.boundaries]
    return dataclasses.replace(case, boundaries=boundaries)


def section(voltage: float, **kinetics: Any) -> enp.Case:
    """The reactor in 2D, with a uniform exchange current density."""
    kinetics = {"exchange_current_density": 30} | kinetics
    copper = enp.Reaction("copper", oxidized={"Cu": 1}, electrons=2, **kinetics)
    return enp.Case(
        mesh=enp.ReactorMesh(cells=[36, 18], grading=3e-3),
        species=[
            enp.Species("Cu", charge=2, diffusivity=7.2e-10, concentration=10),
            enp.Species("SO4", charge=-2, diffusivity=10.65e-10, concentration=1010),
            enp.Species("H", charge=1, diffusivity=93.12e-10, concentration=2000),
        ],
        flow=enp.Flow(["6*0.03*y*(0.01 - y)/0.01**2", 0]),
        boundaries=[
            enp.Inlet("inlet"),
            enp.Outlet("outlet"),
            enp.Electrode("anode", reactions=[copper], potential=voltage),
            enp.Electrode("cathode", reactions=[copper], potential=0),
        ],
        discretization=enp.Discretization(degree=2, tolerance=None),
    )


def cold_starts() -> Cases:
    for voltage, exchange in itertools.product((0.03, 0.2, 0.5, 2), (1e-6, 30, 1e6)):
        yield f"{voltage}V-{exchange:g}", section(voltage, exchange_current_density=exchange)
    for order in (0.5, 2):
        yield f"order-{order}", section(0.2, orders={"Cu": order})
    for current in (0.1, 0.2395, 0.3):  # the limit is 0.2418 A/m
        yield f"{current}A", driven(section(0), anode={"potential": None, "current": current})
    plating = enp.Reaction("copper", oxidized={"Cu": 1}, electrons=2, exchange_current_density=30)
    rival = dataclasses.replace(plating, name="rival", exchange_current_density=10)
    yield "rivals", driven(section(1), cathode={"reactions": [plating, rival]})
    for voltage in (0.05, 0.3):
        yield (
            f"closed-{voltage}V",
            enp.Case(
                mesh=enp.BoxMesh(size=[GAP, GAP], cells=[24, 20], growth=[1.4, 1], mirrored=True),
                species=[
                    enp.Species("Cu", charge=2, diffusivity=7.2e-10, concentration=10),
                    enp.Species("SO4", charge=-2, diffusivity=10.65e-10, concentration=10),
                ],
                boundaries=[
                    enp.Electrode("xmin", reactions=[plating], potential=voltage),
                    enp.Electrode("xmax", reactions=[plating], potential=0),
                    enp.Electrode("ymin", reactions=[plating], current=0),
                ],
                discretization=enp.Discretization(degree=2, tolerance=None),
            ),
        )
    coarse = {"mesh.cells": [30, 12, 2]}
    yield "reactor-1V", enp.load_case("reactor-paper", coarse | {"boundaries.anode.potential": 1})
    for speed in (0, 1e-5, 1e-3):
        slow = {"boundaries.inlet.type": "reservoir", "parameters.U": speed}
        yield f"reactor-{speed:g}m/s", enp.load_case("reactor-paper", coarse | slow)
    for preset in ("asm", "gmg", "pmg"):
        mesh = enp.ReactorMesh(cells=[24, 12])
        yield preset, dataclasses.replace(section(0.03), mesh=mesh, solver=enp.Solver(preset))


def hard_cases() -> Cases:
    yield from ((f"chemistry/{seed}", random_case(seed)) for seed in range(500))
    yield from ((f"cell/{seed}", random_cell(seed)) for seed in range(60))
    yield from ((f"cold/{name}", case) for name, case in cold_starts())
    yield from ((f"example/{name}", enp.load_case(name)) for name in example_names())


def measure(case: enp.Case, repeats: int) -> Record:
    """A given current above the limit counts as solved, if the limit is named. So does a solution
    that is found, and refused as more concentrated than any liquid."""
    seconds = []
    for _ in range(repeats):
        try:
            result, is_solved = enp.solve(case), True
        except enp.ConvergenceError as error:
            result = error.result
            is_oversaturated = any(note.kind == "oversaturated" for note in result.diagnostics)
            is_solved = is_oversaturated or "the limiting current is" in str(error)
        seconds.append(result.seconds["solve"])
    return {
        "solved": is_solved,
        "seconds": min(seconds),
        "newton": sum(point.iterations["newton"] for point in result.points),
        "outer": sum(point.iterations["outer"] for point in result.points),
        "currents": [e.current for point in result.points for e in point.electrodes.values()],
    }


def faults(now: Record, before: Record) -> Iterator[str]:
    if not before["solved"]:
        return
    if not now["solved"]:
        yield "lost"
        return
    change = np.abs(np.subtract(now["currents"], before["currents"])).max()
    if change > 1e-4 * np.abs(before["currents"]).max():
        yield "other currents"
    if now["seconds"] > SLOWER * before["seconds"] + NOISE:
        yield f"{now['seconds'] / before['seconds']:.2f} times as long"


def describe(records: Mapping[str, Record]) -> str:
    solved, newton, outer, seconds = (
        sum(record[key] for record in records.values())
        for key in ("solved", "newton", "outer", "seconds")
    )
    work = f"{newton} Newton steps, {outer} outer iterations, {seconds:.1f} s"
    return f"{solved} of {len(records)} solved; {work}"


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("patterns", nargs="*", default=["*"], help='such as "cell/*"')
    parser.add_argument("-o", "--output", type=Path, metavar="FILE")
    parser.add_argument("--against", type=Path, metavar="FILE")
    parser.add_argument("--repeats", type=int, default=1, help="of which the fastest counts")
    arguments = parser.parse_args()
    logging.getLogger("enp_dolfinx").setLevel(logging.ERROR)

    earlier = json.loads(arguments.against.read_text()) if arguments.against else {}
    records, passes = {}, True
    for name, case in hard_cases():
        if any(fnmatch.fnmatch(name, pattern) for pattern in arguments.patterns):
            records[name] = measure(case, arguments.repeats)
            for fault in faults(records[name], earlier[name]) if name in earlier else ():
                passes = False
                print(f"{name}: {fault}", flush=True)
            if arguments.output:
                arguments.output.write_text(json.dumps(records))
    for group, names in itertools.groupby(records, lambda name: name.partition("/")[0]):
        now = {name: records[name] for name in names}
        print(f"{group}: {describe(now)}")
        if before := {name: earlier[name] for name in now if name in earlier}:
            print(f"{'before':>{len(group)}}: {describe(before)}")
    both = records.keys() & earlier.keys()
    passes &= sum(records[name]["seconds"] - earlier[name]["seconds"] for name in both) <= 0
    return int(not passes)


if __name__ == "__main__":
    sys.exit(main())
