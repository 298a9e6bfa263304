"""Runs a command, and turns what goes wrong into a message and an exit status."""

import argparse
import contextlib
import gc
import io
import logging
import os
import signal
import sys
import traceback
from collections.abc import Iterator

from .. import stack
from ..errors import ConvergenceError, InputError
from ..results.report.painters import Painters, painters
from .arguments import parse_arguments
from .console import BAD_INPUT, NOT_CONVERGED, describe_failure, is_first_rank, say, world
from .streams import lasting_streams


def main(words: list[str] | None = None) -> int:
    with lasting_streams():
        return _run_command(sys.argv[1:] if words is None else words)


def _run_command(words: list[str]) -> int:
    # Python would hold Ctrl-C back until PETSc or gmsh returns. Results are moved into place
    # only when whole, so stopping at once is safe.
    interrupt = signal.signal(signal.SIGINT, signal.SIG_DFL)
    warnings = logging.StreamHandler()
    warnings.setFormatter(logging.Formatter("warning: %(message)s"))
    logging.getLogger("enp_dolfinx").addHandler(warnings)
    try:
        _dispatch(words)
    except InputError as error:
        return _fail(str(error), BAD_INPUT)
    except MemoryError:
        return _fail("out of memory. Use fewer cells, a lower degree or more machines.", BAD_INPUT)
    except ConvergenceError as error:
        return _fail(describe_failure(error), NOT_CONVERGED)
    except Exception:
        if (comm := world()) is not None and comm.size > 1:
            from ..parallel import abort

            # The other ranks may not know, and would wait for this one for ever.
            traceback.print_exc()
            abort(os.EX_SOFTWARE)
        raise
    finally:
        logging.getLogger("enp_dolfinx").removeHandler(warnings)
        signal.signal(signal.SIGINT, interrupt)
    return 0


def _fail(message: str, status: int) -> int:
    if (comm := world()) is not None and comm.size > 1:
        from ..parallel import abort, everyone_arrives

        if not everyone_arrives(comm):
            print(f"error on rank {comm.rank}: {message}", file=sys.stderr)
            abort(status)
    say(f"error: {message}", sys.stderr)
    return status


@contextlib.contextmanager
def _without_collecting() -> Iterator[None]:
    """What an import makes lasts to the end. Searching it for garbage, again and again, would take
    a tenth of a short run."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


def _dispatch(words: list[str]) -> None:
    with contextlib.redirect_stdout(sys.stdout if is_first_rank() else io.StringIO()):
        arguments = parse_arguments(words)
    if arguments.command == "example":
        from .example import example

        return example(arguments.name, arguments.output)
    # Without MPI there are no painters, and loading the stack says what to install.
    is_drawing = arguments.command == "run" and world() is not None
    with painters() if is_drawing else contextlib.nullcontext(Painters()) as drawing:
        return _dispatch_with_stack(arguments, drawing)


def _dispatch_with_stack(arguments: argparse.Namespace, drawing: Painters) -> None:
    on_hangup = signal.getsignal(signal.SIGHUP)
    with _without_collecting():
        stack.load(arguments.petsc)
    # PETSc's handlers would abort under `| head`, and when the terminal closes under nohup.
    signal.signal(signal.SIGPIPE, signal.SIG_IGN)
    signal.signal(signal.SIGHUP, on_hangup)
    if arguments.command == "info":  # it lists a wrong version first, and refuses it afterwards
        from .info import info

        return info()

    with _without_collecting():
        stack.require()
        from . import check, faces, run, solids

    folder = arguments.output or run.default_folder(arguments.case)
    if arguments.command == "check" and faces.is_geometry(arguments.case):
        return faces.check_geometry(arguments.case, folder, arguments.set)
    case = run.read_case(arguments.case, arguments.set, arguments.petsc_options)
    with solids.solids_drawn_on_refusal(case, folder):
        if arguments.command == "check":
            return check.check(case, folder)
        return run.run(case, folder, arguments.restart, arguments.verbose, drawing)
