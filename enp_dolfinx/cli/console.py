"""Prints once, however many ranks run."""

from collections.abc import Sequence
from typing import Any, TextIO

from ..errors import ConvergenceError

# Exit statuses.
BAD_INPUT = 2
NOT_CONVERGED = 3

_COLUMN_GAP = "   "


def world() -> Any:
    """Return MPI's COMM_WORLD, or None where MPI is not installed."""
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError):
        return None
    return MPI.COMM_WORLD


def is_first_rank() -> bool:
    comm = world()
    return comm is None or comm.rank == 0


def say(text: str = "", file: TextIO | None = None) -> None:
    """Print on the first rank only."""
    if is_first_rank():
        print(text, file=file, flush=True)


def describe_failure(error: ConvergenceError) -> str:
    """Return the message for a solve that did not converge, or did not meet its tolerance."""
    if error.result.converged:  # it is short of its tolerance, and the error says so
        return str(error)
    return f"not converged. {error}"


def table(rows: Sequence[Sequence[str]], text_columns: int = 1) -> str:
    """Format rows as a table, with the first `text_columns` aligned left and the others right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = []
    for row in rows:
        cells = [
            cell.ljust(widths[column]) if column < text_columns else cell.rjust(widths[column])
            for column, cell in enumerate(row)
        ]
        lines.append(_COLUMN_GAP.join(cells).rstrip())
    return "\n".join(lines)
