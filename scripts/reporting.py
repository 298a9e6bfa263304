"""What the scripts for the paper's studies share: arguments, and a table with its plot."""

import argparse
import csv
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import enp_dolfinx as enp

# isort: split
from mpi4py import MPI

Row = dict[str, Any]


def argument_parser(description: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        description=description, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--paper", action="store_true", help="use the paper's sizes")
    parser.add_argument("-o", "--output", type=Path, default=Path("results/paper"), metavar="DIR")
    return parser


def papers_solver(degree: int) -> enp.Solver:
    return enp.Solver("asm" if degree == 1 else "pmg")


def cost(result: enp.Result) -> Row:
    summary = result.summary()
    return {
        **{key: summary[key] for key in ("degree", "cells", "dofs", "ranks")},
        "seconds": round(result.seconds["solve"], 2),
        **result.iterations,
        **{f"inner_{name}": round(mean, 1) for name, mean in result.inner_iterations.items()},
    }


@contextmanager
def reporting(
    stem: Path, plot: Callable[[Any, Sequence[Row]], None]
) -> Iterator[Callable[[Row], None]]:
    """Yield a function that takes a row. Rank 0 rewrites STEM.csv and STEM.png after each, so
    that a job that runs out of time keeps what it has. An error ends the job with its message."""
    rows: list[Row] = []

    def add(row: Row) -> None:
        if MPI.COMM_WORLD.rank == 0:
            rows.append(row)
            shown = (f"{k}={v:.4g}" if isinstance(v, float) else f"{k}={v}" for k, v in row.items())
            print(*shown, flush=True)
            _write(stem, rows, plot)

    try:
        if MPI.COMM_WORLD.rank == 0:
            stem.parent.mkdir(parents=True, exist_ok=True)
        yield add
    except (enp.InputError, enp.ConvergenceError, OSError) as error:
        if MPI.COMM_WORLD.rank == 0:
            print(f"error: {error}", flush=True)
            MPI.COMM_WORLD.Abort(3 if isinstance(error, enp.ConvergenceError) else 2)
        MPI.COMM_WORLD.barrier()
    if MPI.COMM_WORLD.rank == 0:
        print(f"Wrote {stem}.csv and {stem}.png")


def series(rows: Sequence[Row], key: str) -> dict[Any, dict[str, list[Any]]]:
    """The columns of the rows that share each value of `key`."""
    groups: dict[Any, dict[str, list[Any]]] = {}
    for row in rows:
        for name, value in row.items():
            groups.setdefault(row[key], {}).setdefault(name, []).append(value)
    return groups


def _write(stem: Path, rows: Sequence[Row], plot: Callable[[Any, Sequence[Row]], None]) -> None:
    from matplotlib.figure import Figure  # on one rank, and with no display

    with stem.with_suffix(".csv").open("w", newline="") as file:
        writer = csv.DictWriter(file, list({name: None for row in rows for name in row}))
        writer.writeheader()
        writer.writerows(rows)
    figure = Figure(figsize=(7.5, 3.8), layout="constrained")
    plot(figure, rows)
    figure.savefig(stem.with_suffix(".png"), dpi=110)
