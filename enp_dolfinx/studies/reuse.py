"""Keeps a small case's mesh, flow and solver for the next case that differs only in its numbers.

A fit or an optimisation solves hundreds of those, and setting each up would take most of the time.
"""

import gc
import json
import re
import weakref
from collections.abc import Callable
from dataclasses import dataclass

from mpi4py import MPI

from ..casefile.writer import PYTHON_OBJECT
from ..model.meshes import CAD_SUFFIXES, MeshFile
from ..parallel import have_same_ranks
from ..results.keeping import ResultContents, SolverObjects
from ..solvers.options import users_option_names
from ..values.expressions import without_table_rows
from .plan import Plan
from .preparation.preparation import mesh_inputs
from .runs import Run

_MAX_KEPT_RUNS = 2  # for each communicator; under MPI, a loop's last result still holds one
_NUMBER = re.compile(r"(?<![\w.])-?\d[\d.]*(e[+-]?\d+)?")
# The commands by which a .geo file depends on more than its own text.
_OUTSIDE_INPUTS = re.compile(rb"Include|Merge|ShapeFromFile|Import|GetValue|GetString|Rand")


@dataclass(frozen=True)
class _KeptRun:
    """A finished run, which a case with the same `key` may take over.

    Attributes:
        solver_objects: Those that its last result can show to the user.
        result_contents: The contents of that result, while the user keeps it.
        solve_again: It builds solver objects for that result, once the run is taken over.
    """

    key: object
    run: Run
    solver_objects: SolverObjects
    result_contents: weakref.ref[ResultContents]
    solve_again: Callable[[], SolverObjects]


_kept_runs: list[_KeptRun] = []  # oldest first; the same on all ranks of each one's communicator


def key_of(plan: Plan, comm: MPI.Comm) -> object:
    """Return what two cases must have in common to share a set-up, or None if this one cannot share
    its own. Collective."""
    case = plan.case
    if case.solver.preset not in ("auto", "iterative", "direct") or case.solver.petsc:
        return None
    has_global_petsc_options = comm.allreduce(bool(users_option_names({})))
    if has_global_petsc_options or plan.sweep:
        return None
    if comm not in (MPI.COMM_WORLD, MPI.COMM_SELF):  # the user may free any other
        return None
    if isinstance(case.mesh, MeshFile):
        is_self_contained = _is_self_contained(case.mesh) if comm.rank == 0 else None
        if not comm.bcast(is_self_contained):
            return None
    document = plan.document | {"study": plan.is_transient}
    text = json.dumps(document)
    if PYTHON_OBJECT in text:
        return None
    text_without_numbers = _NUMBER.sub("", without_table_rows(text))
    return text_without_numbers, mesh_inputs(case), plan.mesh_digest


def take(key: object, comm: MPI.Comm) -> Run | None:
    """Return a kept run with this key to go on with, if there is one. Those with other keys are
    let go. Collective."""
    count_before = len(_kept_runs)
    run = _take_and_drop_others(key, comm)
    taken_count = 1 if run else 0
    has_dropped_any = len(_kept_runs) + taken_count < count_before
    if comm.size > 1 and has_dropped_any:
        gc.collect()  # a run's parts refer to each other, and the ranks have to free them together
    return run


def _take_and_drop_others(key: object, comm: MPI.Comm) -> Run | None:
    """Remove and return the first free run with this key, and drop the runs that cannot serve.

    It is a function of its own so that no local variable holds a dropped run afterwards.
    """
    taken_run = None
    for kept in _kept_on(comm):
        cannot_serve = kept.key != key or comm.allreduce(kept.solver_objects.are_seen)
        contents = kept.result_contents()
        if cannot_serve:
            _remove(kept)
            continue
        if taken_run:
            continue
        # Under MPI, a result's solver could not be built again when one rank alone asks for it.
        if comm.size > 1 and comm.allreduce(bool(contents)):
            continue
        _remove(kept)
        taken_run = kept.run
        if contents:
            contents.give_up_solver(kept.solve_again)
    return taken_run


def keep(
    key: object, run: Run, contents: ResultContents, solve_again: Callable[[], SolverObjects]
) -> None:
    """Keep a finished run for a later case with the same key, if that is worth its memory.
    `contents` are those of its last result. Collective."""
    if not run.engine.is_worth_keeping:
        return
    earlier_runs = _kept_on(run.engine.comm)
    while len(earlier_runs) >= _MAX_KEPT_RUNS:
        _remove(earlier_runs.pop(0))
    _kept_runs.append(_KeptRun(key, run, contents.own_solver, weakref.ref(contents), solve_again))


def forget() -> None:
    _kept_runs.clear()


def _kept_on(comm: MPI.Comm) -> list[_KeptRun]:
    return [kept for kept in _kept_runs if have_same_ranks(kept.run.engine.comm, comm)]


def _remove(kept: _KeptRun) -> None:
    """Remove this very entry, where `list.remove` would compare the entries' fields."""
    _kept_runs[:] = [other for other in _kept_runs if other is not kept]


def _is_self_contained(source: MeshFile) -> bool:
    """Whether the file's digest would show every change of the mesh."""
    suffix = source.file.suffix.lower()
    if suffix == ".geo" and source.file.is_file():
        return not _OUTSIDE_INPUTS.search(source.file.read_bytes())
    return suffix in (".msh", *CAD_SUFFIXES)
