"""Solves every problem of exact_solutions.py, prints the errors and draws the comparison.

scripts/env python scripts/validation.py [-o docs/images/validation.png]
"""

import argparse
from pathlib import Path

import numpy as np
from cases.exact_solutions import PROBLEMS
from matplotlib.figure import Figure
from mpi4py import MPI


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("-o", "--output", type=Path, default=Path("validation.png"))
    output = parser.parse_args().output

    figure = Figure(figsize=(12, 7), layout="constrained")
    for panel, problem in zip(figure.subplots(2, 3).flat, PROBLEMS.values(), strict=True):
        computed = np.array(problem.computed(problem.values))
        error = np.abs(computed / list(map(problem.exact, problem.values)) - 1).max()
        if MPI.COMM_WORLD.rank == 0:
            print(f"{problem.title}: largest relative error {error:.0e}", flush=True)
        dense = np.linspace(min(problem.values), max(problem.values), 400)
        panel.plot(dense, list(map(problem.exact, dense)), color="0.4", label="exact")
        panel.plot(problem.values, computed, "o", label="computed")
        panel.set(title=problem.title, xlabel=problem.varied, ylabel=problem.measured)
        panel.grid(alpha=0.3)
        panel.legend()
    if MPI.COMM_WORLD.rank == 0:
        figure.savefig(output, dpi=90)


if __name__ == "__main__":
    main()
