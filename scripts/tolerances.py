"""Checks the verdicts and the estimated errors of 300 seeded cells.

    scripts/env python scripts/tolerances.py                    # all of them
    scripts/env python scripts/tolerances.py -f hemisphere 0 1  # two of one family

Each is judged by its exact answer, or if it has none, by a far tighter run. It passes if 98% are
met, if none that is met is off by over 1.5 times its tolerance, and if 90% of the errors that can
be measured are within a factor of 3 of their estimates.
"""

import argparse
import dataclasses
import functools
import logging
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from cases.drawn_cells import drawn_cell
from cases.exact_cells import FAMILIES, THERMAL_VOLTAGE, Values
from mpi4py import MPI

import enp_dolfinx as enp

DRAWN = {"drawn_2d": 2, "drawn_3d": 3}
COUNTS = {family.__name__: 11 for family in FAMILIES} | {"drawn_2d": 103, "drawn_3d": 10}
TIGHTER = {1: 100, 2: 30, 3: 10}
MOST_UNKNOWNS = {1: 100_000, 2: 600_000, 3: 2_000_000}  # of any run
MET, WORST, WITHIN_THREE = 0.98, 1.5, 0.9
MEASURABLE = 0.02  # of the tolerance, and three times the doubt of the right value
FORMULA = 2e-5  # what the formulas leave out, such as the slight film of a reversible electrode


@dataclass(frozen=True)
class Trial:
    """Errors are relative, and those of the point that is furthest off. `doubt` is that of the
    right value."""

    about: str
    tolerance: float
    is_met: bool
    estimate: float
    error: float
    doubt: float

    @property
    def is_misleading(self) -> bool:
        return self.is_met and self.error - self.doubt > WORST * self.tolerance

    @property
    def is_measurable(self) -> bool:
        return self.is_met and self.error > max(MEASURABLE * self.tolerance, 3 * self.doubt)

    @property
    def is_well_estimated(self) -> bool:
        return self.error / 3 <= self.estimate <= 3 * self.error

    def __str__(self) -> str:
        return (
            f"{self.about}; estimate {self.estimate:.3%}, error {self.error:.3%} ± {self.doubt:.3%}"
            + " MISLEADING" * self.is_misleading
            + " POORLY ESTIMATED" * (self.is_measurable and not self.is_well_estimated)
        )


def best(case: enp.Case, tolerance: float, dimension: int) -> enp.Result:
    numerics = enp.Discretization(tolerance=tolerance, max_unknowns=MOST_UNKNOWNS[dimension])
    try:
        return enp.solve(dataclasses.replace(case, discretization=numerics))
    except enp.ConvergenceError as error:
        return error.result


def readings(result: enp.Result, output: str) -> tuple[np.ndarray, np.ndarray]:
    """The output at each point, and its estimated error."""
    points = result.summary()["points"]
    values = [functools.reduce(dict.__getitem__, output.split("."), point) for point in points]
    errors = [point.errors.get(output, np.inf) for point in result.points]
    return np.array(values), np.array(errors)


def trial(family: str, seed: int, folder: Path, tighter: float | None = None) -> Trial:
    exact: Values | None = None
    dimension = DRAWN.get(family, 1)
    if family in DRAWN:
        case, about = drawn_cell(dimension, seed, folder)
        output, tolerance = "electrodes.cathode.current", case.discretization.tolerance or 0
    else:
        index = [each.__name__ for each in FAMILIES].index(family)
        random = np.random.default_rng([seed, 10 + index])
        cell = FAMILIES[index](random)
        if MPI.COMM_WORLD.rank == 0:
            (folder / "cell.geo").write_text(cell.drawing)
            (folder / "case.toml").write_text(cell.text)
        MPI.COMM_WORLD.barrier()
        case, about = enp.load_case(folder / "case.toml"), cell.output
        output, exact = cell.output, cell.exact
        tolerance = float(random.choice([0.01, 0.01, 0.05, 0.002]))
        dimension = 3 if cell.drawing else 1
    result = best(case, tolerance, dimension)
    last = result.adaptation[-1]
    about = (
        f"{family} {seed} ({about}): {tolerance:.1%} {result.accuracy} in "
        f"{len(result.adaptation)} passes, {last['dofs']:,} unknowns, "
        f"{result.seconds['total'] - result.seconds['compile']:.1f} s"
    )
    is_met = all(point.accuracy == "met" for point in result.points)
    if not is_met:
        return Trial(f"{about}. {result.warnings[-1]}", tolerance, False, np.nan, np.nan, np.nan)
    values, estimates = readings(result, output)
    if exact is None:  # a run may be far more accurate than it was asked to be
        telling = max(last["error"], MEASURABLE * tolerance) / 4
        strict = min(tolerance / (tighter or TIGHTER[dimension]), telling)
        exact, doubts = readings(best(case, max(strict, 1e-5), dimension), output)
    else:
        doubts = FORMULA * np.abs(exact)
    sizes = np.maximum(np.abs(exact), _least_size(result, output, np.abs(exact).max()))
    worst = np.argmax(np.abs(values - exact) / sizes)
    figures = (float(own[worst] / sizes[worst]) for own in (estimates, abs(values - exact), doubts))
    return Trial(about, tolerance, True, *figures)


def _least_size(result: enp.Result, output: str, largest: float) -> float:
    """What the manual says that the error of a small output is relative to."""
    if output.endswith("potential"):
        return THERMAL_VOLTAGE
    return max([largest, *(abs(own.current) for own in result.electrodes.values())]) / 100


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("seeds", nargs="*", type=int)
    parser.add_argument("-f", "--family", action="append", choices=COUNTS)
    arguments, comm, trials = parser.parse_args(), MPI.COMM_WORLD, []
    logging.getLogger("enp_dolfinx").setLevel(logging.ERROR)
    say = print if comm.rank == 0 else lambda *_, **__: None
    with tempfile.TemporaryDirectory() as own:
        folder = Path(comm.bcast(own))
        for family in arguments.family or COUNTS:
            for seed in arguments.seeds or range(COUNTS[family]):
                trials.append(trial(family, seed, folder))
                say(trials[-1], flush=True)
    met = [each for each in trials if each.is_met]
    measurable = [each for each in met if each.is_measurable]
    well = sum(each.is_well_estimated for each in measurable)
    say(
        f"{len(met)} of {len(trials)} are met. The largest error is "
        f"{max((each.error / each.tolerance for each in met), default=0):.2f} of its tolerance. "
        f"Of {len(measurable)} errors that can be measured, {well} are within a factor of 3 of "
        "their estimates."
    )
    is_sound = len(met) >= MET * len(trials) and not any(each.is_misleading for each in trials)
    return int(not is_sound or well < WITHIN_THREE * len(measurable))


if __name__ == "__main__":
    sys.exit(main())
