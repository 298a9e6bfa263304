"""The command line's grammar."""

import argparse
import re
from pathlib import Path
from typing import NoReturn

from ..errors import InputError
from ..version import __version__

_PETSC_OPTION_NAME = re.compile(r"-+[A-Za-z]\w*")  # so a negative number is a value


class _Parser(argparse.ArgumentParser):
    """A parser that raises an InputError, where argparse would print on every rank and exit."""

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See `{self.prog} --help`.")


def parse_arguments(words: list[str]) -> argparse.Namespace:
    """Parse the words after `enp`.

    Those that follow `--` are PETSc's. The result has them as the list `petsc_words`, and as the
    table `petsc_options`.
    """
    separator = words.index("--") if "--" in words else len(words)
    arguments = _build_parser().parse_args(words[:separator])
    arguments.petsc_words = words[separator + 1 :]
    arguments.petsc_options = _parse_petsc_options(arguments.petsc_words)
    return arguments


def _build_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="enp",
        description="Solves the electroneutral Nernst-Planck equations. Try `enp run reactor`.",
        epilog="Exit status: 0 solved, 2 bad input, 3 not converged or tolerance not met.",
    )
    parser.add_argument("--version", action="version", version=f"enp-dolfinx {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)

    run = commands.add_parser(
        "run", help="solve a case", epilog="PETSc options follow --, as in: -- -ksp_monitor"
    )
    check = commands.add_parser(
        "check", help="validate a case without solving, or list the solids and faces of a CAD file"
    )
    _add_case_arguments(run)
    _add_case_arguments(check)
    run.add_argument("--verbose", action="store_true", help="print every step of the solvers")
    run.add_argument(
        "--restart",
        type=Path,
        metavar="DIR",
        help="go on with the study that is stored there, or take its result as the first guess",
    )

    example = commands.add_parser("example", help="list the examples, or write one out to edit")
    example.add_argument("name", nargs="?", metavar="NAME")
    example.add_argument(
        "-o", "--output", type=Path, default=Path(), metavar="DIR", help="where to write NAME.toml"
    )
    commands.add_parser("info", help="print versions, MPI, vector instructions and PETSc packages")
    return parser


def _add_case_arguments(command: argparse.ArgumentParser) -> None:
    """Add the arguments that `enp run` and `enp check` share."""
    command.add_argument("case", metavar="CASE", help="a case file, or an example's name")
    command.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help="replace the value at a dotted key of the case file; may be repeated",
    )
    command.add_argument(
        "-o",
        "--output",
        type=Path,
        metavar="DIR",
        help="where to write (default: results/CASE)",
    )


def _parse_petsc_options(words: list[str]) -> dict[str, str]:
    """Turn `-ksp_rtol 1e-4 -ksp_monitor` into {"ksp_rtol": "1e-4", "ksp_monitor": ""}."""
    options: dict[str, str] = {}
    name_without_value = None
    for word in words:
        if _PETSC_OPTION_NAME.fullmatch(word):
            name_without_value = word.lstrip("-")
            options[name_without_value] = ""
        elif name_without_value is None:
            raise InputError(f"'{word}' is not a PETSc option. Write, say, -- -ksp_rtol 1e-4")
        else:
            options[name_without_value] = word
            name_without_value = None
    return options
