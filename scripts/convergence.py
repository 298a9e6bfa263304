"""The paper's convergence figure: L2 errors of its manufactured solution at degrees 1, 2 and 3.

scripts/env mpiexec -n 2 python scripts/convergence.py [--paper]
"""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any

from cases.manufactured import PAPER_SOLUTION, l2_errors, paper_case
from reporting import Row, argument_parser, cost, papers_solver, reporting, series

import enp_dolfinx as enp

# The number of meshes at each degree. The first has 64 cells, and each has 8 times the last.
DEFAULT_MESHES = {1: 4, 2: 3, 3: 2}
PAPER_MESHES = {1: 5, 2: 5, 3: 4}


def solve_manufactured(degree: int, refine: int, preset: str | None) -> Row:
    # Up to 16³ cells come from gmsh, so that every rank of a large job has some to refine.
    coarse = min(refine, 2)
    box = enp.BoxMesh(size=[1] * 3, cells=[4 * 2**coarse] * 3, refine=refine - coarse)
    solver = enp.Solver(preset) if preset else papers_solver(degree)
    if degree > 1:  # the algebraic error has to stay below a discretisation error of 1e-9
        solver = dataclasses.replace(solver, petsc={"snes_rtol": "1e-9"})
    result = enp.solve(paper_case(box, degree, solver))
    errors = l2_errors(result, PAPER_SOLUTION)
    return cost(result) | {f"error_{name}": error for name, error in errors.items()}


def plot(figure: Any, rows: Sequence[Row]) -> None:
    panels = [("c1", "c₁", 0.5, "p + ½"), ("potential", "Φ", 1, "p + 1")]
    for axis, (name, label, extra, rate) in zip(figure.subplots(1, 2), panels, strict=True):
        for degree, columns in series(rows, "degree").items():
            cells, errors = columns["cells"], columns[f"error_{name}"]
            axis.loglog(cells, errors, "o-", label=f"p = {degree}")
            slope = [0.5 * errors[0] * (cells[0] / n) ** ((degree + extra) / 3) for n in cells]
            axis.loglog(cells, slope, "k--", linewidth=1)
        axis.set(xlabel="cells", ylabel=f"L² error of {label}", title=f"dashed: rate {rate}")
        axis.legend()


def main() -> None:
    parser = argument_parser(__doc__)
    parser.add_argument("--degrees", type=int, nargs="+", default=[1, 2, 3], choices=[1, 2, 3])
    parser.add_argument("--meshes", type=int, help="the number of meshes at every degree")
    parser.add_argument("--preset", help="default: asm at degree 1, and pmg above")
    arguments = parser.parse_args()
    meshes = PAPER_MESHES if arguments.paper else DEFAULT_MESHES
    with reporting(arguments.output / "convergence", plot) as add:
        for degree in arguments.degrees:
            previous: Row = {}
            for refine in range(arguments.meshes or meshes[degree]):
                row = solve_manufactured(degree, refine, arguments.preset)
                for name in PAPER_SOLUTION if previous else ():
                    key = f"error_{name}"
                    row[f"rate_{name}"] = math.log2(previous[key] / row[key])
                add(row)
                previous = row


if __name__ == "__main__":
    main()
