"""Runs a command, and turns what goes wrong into a message and an exit status."""

import contextlib
import io
import logging
import os
import signal
import sys
import traceback

from .. import stack
from ..errors import ConvergenceError, InputError
from .arguments import parse_arguments
from .console import is_first_rank, say, world

BAD_INPUT = 2
NOT_CONVERGED = 3


def main(words: list[str] | None = None) -> int:
    # Python would hold Ctrl-C back until PETSc or gmsh returns. Results are moved into place
    # only when whole, so stopping at once is safe.
    interrupt = signal.signal(signal.SIGINT, signal.SIG_DFL)
    warnings = logging.StreamHandler()
    warnings.setFormatter(logging.Formatter("warning: %(message)s"))
    logging.getLogger("enp_dolfinx").addHandler(warnings)
    try:
        _dispatch(sys.argv[1:] if words is None else words)
    except InputError as error:
        say(f"error: {error}", sys.stderr)
        return BAD_INPUT
    except ConvergenceError as error:
        say(f"error: not converged. {error}", sys.stderr)
        return NOT_CONVERGED
    except Exception:
        if (comm := world()) is not None and comm.size > 1:
            # The other ranks may not know, and would wait for this one for ever.
            traceback.print_exc()
            sys.stderr.flush()
            comm.Abort(os.EX_SOFTWARE)
        raise
    finally:
        logging.getLogger("enp_dolfinx").removeHandler(warnings)
        signal.signal(signal.SIGINT, interrupt)
    return 0


def _dispatch(words: list[str]) -> None:
    with contextlib.redirect_stdout(sys.stdout if is_first_rank() else io.StringIO()):
        arguments = parse_arguments(words)
    if arguments.command == "example":
        from .example import example

        return example(arguments.name, arguments.output)

    stack.require(arguments.petsc)
    from . import check, info, run

    if arguments.command == "info":
        return info.info()
    case = run.read_case(arguments.case, arguments.set, arguments.petsc_options)
    if arguments.command == "check":
        return check.check(case)
    return run.run(case, arguments.output or run.default_folder(arguments.case))
