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
from pathlib import Path

from .. import stack
from ..errors import ConvergenceError, InputError
from ..model.case import Case
from ..model.meshes import MeshFile
from ..results.report.painters import Painters, painters
from .arguments import parse_arguments
from .console import BAD_INPUT, NOT_CONVERGED, describe_failure, is_first_rank, say, world
from .streams import lasting_streams


def main(words: list[str] | None = None) -> int:
    """Run the `enp` command, by default with the process's arguments. Return its exit status."""
    if words is None:
        words = sys.argv[1:]
    with lasting_streams(), _immediate_interrupts(), _warnings_printed():
        return _run_and_report_errors(words)


@contextlib.contextmanager
def _immediate_interrupts() -> Iterator[None]:
    """Let Ctrl-C end the process at once during the block.

    Python would hold it back until PETSc or gmsh returns. Results are moved into place only when
    whole, so stopping at once is safe.
    """
    previous_handler = signal.signal(signal.SIGINT, signal.SIG_DFL)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, previous_handler)


@contextlib.contextmanager
def _warnings_printed() -> Iterator[None]:
    """Print the warnings that the package logs during the block, on standard error."""
    handler = logging.StreamHandler()
    handler.setFormatter(logging.Formatter("warning: %(message)s"))
    logger = logging.getLogger("enp_dolfinx")
    logger.addHandler(handler)
    try:
        yield
    finally:
        logger.removeHandler(handler)


def _run_and_report_errors(words: list[str]) -> int:
    """Run the command, and return its exit status. Only an unforeseen error has a traceback."""
    try:
        _dispatch(words)
    except InputError as error:
        return _report_failure(str(error), BAD_INPUT)
    except MemoryError:
        message = "out of memory. Use fewer cells, a lower degree or more machines."
        return _report_failure(message, BAD_INPUT)
    except ConvergenceError as error:
        return _report_failure(describe_failure(error), NOT_CONVERGED)
    except Exception:
        if _has_several_ranks():
            from ..parallel import abort

            # The other ranks may not know, and would wait for this one for ever.
            traceback.print_exc()
            abort(os.EX_SOFTWARE)
        raise
    return 0


def _report_failure(message: str, status: int) -> int:
    """Print the message once and return `status`. If only some ranks failed, abort the job."""
    if _has_several_ranks():
        from ..parallel import abort, everyone_arrives

        comm = world()
        if not everyone_arrives(comm):
            print(f"error on rank {comm.rank}: {message}", file=sys.stderr)
            abort(status)
    say(f"error: {message}", sys.stderr)
    return status


def _has_several_ranks() -> bool:
    comm = world()
    return comm is not None and comm.size > 1


def _dispatch(words: list[str]) -> None:
    """Parse the command line and run its command. Only `enp example` does without DOLFINx."""
    help_output = sys.stdout if is_first_rank() else io.StringIO()  # so that --help prints once
    with contextlib.redirect_stdout(help_output):
        arguments = parse_arguments(words)
    if arguments.command == "example":
        from .example import list_examples, write_example

        if arguments.name is None:
            list_examples()
        else:
            write_example(arguments.name, arguments.output)
    elif arguments.command == "run" and world() is not None:
        with painters() as drawing:
            _dispatch_with_stack(arguments, drawing)
    else:
        # Only a run draws. Without MPI there are no painters, and loading the stack says what to
        # install.
        _dispatch_with_stack(arguments, Painters())


def _dispatch_with_stack(arguments: argparse.Namespace, drawing: Painters) -> None:
    """Load DOLFINx and PETSc, and run `enp info`, `enp check` or `enp run`."""
    _load_stack(arguments.petsc_words)
    if arguments.command == "info":  # it lists a wrong version first, and refuses it afterwards
        from .info import print_info

        print_info()
        return

    with _without_garbage_collection():
        stack.require()
        from . import run

    folder = arguments.output or run.default_folder(arguments.case)
    if arguments.command == "check":
        from . import check, faces

        if faces.is_geometry(arguments.case):
            faces.check_geometry(arguments.case, folder, arguments.set)
            return
    case = run.read_case(arguments.case, arguments.set, arguments.petsc_options)
    with _solids_drawn_on_refusal(case, folder):
        if arguments.command == "check":
            check.check(case, folder)
        else:
            run.run(case, folder, arguments.restart, arguments.verbose, drawing)


def _solids_drawn_on_refusal(case: Case, folder: Path) -> contextlib.AbstractContextManager[None]:
    """Do as `solids_drawn_on_refusal`, which only a CAD file has to load."""
    if not (isinstance(case.mesh, MeshFile) and case.mesh.is_cad):
        return contextlib.nullcontext()
    from .solids import solids_drawn_on_refusal

    return solids_drawn_on_refusal(case, folder)


def _load_stack(petsc_words: list[str]) -> None:
    """Import DOLFINx, and start PETSc with its words from the command line."""
    hangup_handler = signal.getsignal(signal.SIGHUP)
    with _without_garbage_collection():
        stack.load(petsc_words)
    # PETSc's handlers would abort under `| head`, and when the terminal closes under nohup.
    signal.signal(signal.SIGPIPE, signal.SIG_IGN)
    signal.signal(signal.SIGHUP, hangup_handler)


@contextlib.contextmanager
def _without_garbage_collection() -> Iterator[None]:
    """Collect no garbage during a block of imports, and exempt its objects from later collections.

    What an import makes lasts to the end. Searching it for garbage, again and again, would take a
    tenth of a short run.
    """
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()
