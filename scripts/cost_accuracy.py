"""The paper's table of time against error, for its manufactured solution at degrees 1 and 3.

scripts/env mpiexec -n 2 python scripts/cost_accuracy.py [--paper]
"""

from collections.abc import Sequence
from typing import Any

from convergence import solve_manufactured
from reporting import Row, argument_parser, reporting, series

# Table 1 of Roy, Andrej and Beck (2023): the sum of both fields' errors, from 65,536 unknowns up.
PAPER_ERRORS = {1: [3.84e-4, 1.14e-4, 3.40e-5, 9.82e-6], 3: [1.92e-7, 1.12e-8, 7.61e-10]}
FIRST_REFINEMENT = {1: 2, 3: 1}  # of 64 cells, which gives 65,536 unknowns
DEFAULT_SIZES = {1: 2, 3: 1}


def plot(figure: Any, rows: Sequence[Row]) -> None:
    by_size, by_time = figure.subplots(1, 2, sharey=True)
    for degree, columns in series(rows, "degree").items():
        (line,) = by_size.loglog(columns["dofs"], columns["error"], "o-", label=f"p = {degree}")
        label = f"p = {degree}, the paper"
        by_size.loglog(
            columns["dofs"], columns["paper_error"], "x:", c=line.get_color(), label=label
        )
        by_time.loglog(columns["seconds"], columns["error"], "o-")
    by_size.set(xlabel="unknowns", ylabel="sum of L² errors")
    by_size.legend()
    by_time.set(xlabel=f"solve time (s) on {rows[0]['ranks']} rank(s)")


def main() -> None:
    parser = argument_parser(__doc__)
    parser.add_argument(
        "--sizes", type=int, nargs=2, metavar=("P1", "P3"), help="rows at degree 1, and at degree 3"
    )
    parser.add_argument("--preset", help="default: asm at degree 1, and pmg at degree 3")
    arguments = parser.parse_args()
    sizes = (
        dict(zip(PAPER_ERRORS, arguments.sizes, strict=True)) if arguments.sizes else DEFAULT_SIZES
    )
    with reporting(arguments.output / "cost_accuracy", plot) as add:
        for degree, published in PAPER_ERRORS.items():
            for step, theirs in enumerate(published[: None if arguments.paper else sizes[degree]]):
                row = solve_manufactured(degree, FIRST_REFINEMENT[degree] + step, arguments.preset)
                error = row["error_c1"] + row["error_potential"]
                add(row | {"error": error, "paper_error": theirs, "ratio": error / theirs})


if __name__ == "__main__":
    main()
