"""Prints once, however many ranks run."""

from collections.abc import Sequence
from typing import Any, TextIO

from ..errors import ConvergenceError

BAD_INPUT, NOT_CONVERGED = 2, 3  # exit statuses


def world() -> Any:
    """MPI's world, or None where MPI is not installed."""
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError):
        return None
    return MPI.COMM_WORLD


def is_first_rank() -> bool:
    comm = world()
    return comm is None or comm.rank == 0


def say(text: str = "", file: TextIO | None = None) -> None:
    if is_first_rank():
        print(text, file=file, flush=True)


def describe_failure(error: ConvergenceError) -> str:
    """A result that has converged is short of its tolerance, and the message says so."""
    return "not converged. " * (not error.result.converged) + str(error)


def table(rows: Sequence[Sequence[str]], text_columns: int = 1) -> str:
    """Align the first `text_columns` columns left, and the others right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join(
        "   ".join(
            cell.ljust(width) if i < text_columns else cell.rjust(width)
            for i, (cell, width) in enumerate(zip(row, widths, strict=True))
        ).rstrip()
        for row in rows
    )
