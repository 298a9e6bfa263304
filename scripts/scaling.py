"""The paper's three figures of strong scaling, and weak scaling.

scripts/env mpiexec -n 2 python scripts/scaling.py structured [--paper]

A job solves on all its ranks, on the first half of them, and so on, four times at most. On
2,048 ranks that gives the paper's 256, 512, 1,024 and 2,048. Times leave out compiling.
"""

import time
from collections.abc import Iterator, Sequence
from typing import Any

from reporting import Row, argument_parser, cost, reporting, series

import enp_dolfinx as enp

# isort: split
from mpi4py import MPI

STUDIES = {
    "structured": "the graded mesh, by asm and gmg",
    "unstructured": "the unstructured mesh, by asm and gmg",
    "degree": "the narrow channel: degree 3 by pmg, against degree 1 with as many unknowns",
    "weak": "the graded mesh, with a width in proportion to the ranks",
}


def reactor(preset: str, mesh: dict[str, Any], width: float = 0.06, degree: int = 1) -> enp.Case:
    edits = {"mesh": {**mesh, "width": width}, "parameters.width": width}
    return enp.load_case(
        "reactor-paper", edits | {"discretization.degree": degree, "solver.preset": preset}
    )


def narrow_channel(preset: str, degree: int, refine: int, coarsening: float = 1) -> enp.Case:
    """As wide as its gap, with moderate aspect ratios. `coarsening` scales every cell."""
    sizes = {"electrode_cell_size": 5.6e-4 * coarsening, "cell_size": 2.2e-3 * coarsening}
    mesh = {"generator": "unstructured-reactor", "layers": round(6 / coarsening), **sizes}
    return reactor(preset, mesh | {"refine": refine}, width=0.01, degree=degree)


def cases(study: str, paper: bool, share: float) -> Iterator[enp.Case]:
    """`share` is the number of ranks over the fewest that the job uses."""
    refine = 3 if paper else 1
    structured = {"generator": "reactor", "refine": refine}
    section = [64, 16] if paper else [32, 8]
    for preset in ("asm", "gmg"):
        if study == "structured":
            yield reactor(preset, structured | {"cells": [*section, 8 if paper else 4]})
        elif study == "unstructured":
            mesh = {"generator": "unstructured-reactor", "layers": 8 if paper else 1}
            yield reactor(preset, mesh | {"refine": refine})
        elif study == "weak":  # at eight times the fewest ranks, this is the paper's mesh
            layers = round(share)
            yield reactor(preset, structured | {"cells": [*section, layers]}, width=0.0075 * layers)
        else:
            yield narrow_channel(preset, 1, refine, coarsening=1 if paper else 3)
    if study == "degree":
        yield narrow_channel("pmg", 3, refine - 1, coarsening=1 if paper else 3)


def measure(case: enp.Case, comm: MPI.Comm) -> Row:
    result = enp.solve(case, comm=comm)
    solver = f"p = {case.discretization.degree}, {case.solver.preset}"
    return {"solver": solver, **cost(result), "current": result.electrodes["anode"].current}


def wait_for_all() -> None:
    """A barrier at which idle ranks sleep, and so take nothing from those being timed."""
    barrier = MPI.COMM_WORLD.Ibarrier()
    while not barrier.Test():
        time.sleep(0.05)


def plot(figure: Any, rows: Sequence[Row]) -> None:
    axis, weak = figure.subplots(), rows[0]["study"] == "weak"
    for index, (solver, columns) in enumerate(series(rows, "solver").items()):
        ranks, seconds = columns["ranks"], columns["seconds"]
        (line,) = axis.loglog(ranks, seconds, "o-", label=solver)
        ideal = [seconds[0] * (1 if weak else ranks[0] / count) for count in ranks]
        axis.loglog(ranks, ideal, "--", color=line.get_color(), linewidth=1)
        style = {"xytext": (4, -11 if index % 2 else 4), "textcoords": "offset points", "size": 8}
        for *point, outer in zip(ranks, seconds, columns["outer"], strict=True):
            axis.annotate(f"({outer})", point, color=line.get_color(), **style)
    axis.margins(0.08, 0.12)
    counts = sorted({row["ranks"] for row in rows})
    axis.set_xticks(counts, map(str, counts))
    axis.set_xticks([], minor=True)
    axis.yaxis.set_major_formatter("{x:g}")
    axis.yaxis.set_minor_formatter("{x:g}")
    size = f"{rows[0]['dofs'] // rows[0]['ranks']:,} a rank" if weak else f"{rows[0]['dofs']:,}"
    title = f"{rows[0]['study']}; unknowns: {size}. Dashed: ideal. (Outer iterations)"
    axis.set(xlabel="ranks", ylabel="solve time (s)", title=title)
    axis.legend()


def main() -> None:
    parser = argument_parser(__doc__)
    parser.add_argument("study", choices=STUDIES, help="; ".join(map(": ".join, STUDIES.items())))
    parser.add_argument("--ranks", type=int, nargs="+", help="other numbers of ranks to solve on")
    arguments = parser.parse_args()
    world = MPI.COMM_WORLD
    counts = sorted(arguments.ranks or {max(world.size >> halvings, 1) for halvings in range(4)})
    if not 1 <= counts[0] <= counts[-1] <= world.size:
        parser.error(f"--ranks must be from 1 to {world.size}, the size of this job")

    with reporting(arguments.output / f"scaling_{arguments.study}", plot) as add:
        for count in counts:
            comm = world.Split(0 if world.rank < count else MPI.UNDEFINED)
            if world.rank < count:
                for case in cases(arguments.study, arguments.paper, count / counts[0]):
                    add({"study": arguments.study, **measure(case, comm)})
            wait_for_all()


if __name__ == "__main__":
    main()
