"""The command line's grammar."""

import argparse
import re
from pathlib import Path
from typing import NoReturn

from ..errors import InputError
from ..version import __version__


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See `{self.prog} --help`.")


def parse_arguments(words: list[str]) -> argparse.Namespace:
    """What follows `--` is kept as `petsc`, and as the table `petsc_options`."""
    split = words.index("--") if "--" in words else len(words)
    arguments = _parser().parse_args(words[:split])
    arguments.petsc = words[split + 1 :]
    arguments.petsc_options = _petsc_options(arguments.petsc)
    return arguments


def _parser() -> argparse.ArgumentParser:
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
    for command in (run, check):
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


def _petsc_options(words: list[str]) -> dict[str, str]:
    options: dict[str, str] = {}
    name = None
    for word in words:
        if re.fullmatch(r"-+[A-Za-z]\w*", word):
            name = word.lstrip("-")
            options[name] = ""
        elif name is None:
            raise InputError(f"'{word}' is not a PETSc option. Write, say, -- -ksp_rtol 1e-4")
        else:
            options[name], name = word, None
    return options
