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

from ..casefile.writer import PYTHON_OBJECT, describe_case
from ..model.meshes import CAD_SUFFIXES, MeshFile
from ..parallel import have_same_ranks
from ..results.keeping import Contents, SolverObjects
from ..solvers.options import chosen_options
from .adaptation.adaptation import Adaptation
from .plan import Plan
from .preparation.preparation import mesh_inputs
from .simulation import Simulation

_MOST = 2  # under MPI, a loop's last result still holds one
_NUMBER = re.compile(r"(?<![\w.])-?\d[\d.]*(e[+-]?\d+)?")
_OTHER_FILES = re.compile(rb"Include|Merge|ShapeFromFile|Import|GetValue|GetString|Rand")


@dataclass(frozen=True)
class _Kept:
    outline: object
    simulation: Simulation | Adaptation
    objects: SolverObjects
    holder: weakref.ref[Contents]
    solve_again: Callable[[], SolverObjects]


_kept: list[_Kept] = []  # the same on all ranks of each one's communicator


def outline_of(plan: Plan, comm: MPI.Comm) -> object:
    """What two cases must share, or None if this one cannot share its set-up. Collective."""
    case = plan.case
    if case.solver.preset not in ("auto", "iterative", "direct"):
        return None
    if case.solver.petsc or comm.allreduce(bool(chosen_options({}))) or plan.sweep:
        return None
    if comm not in (MPI.COMM_WORLD, MPI.COMM_SELF):  # the user may free any other
        return None
    if isinstance(case.mesh, MeshFile) and not comm.bcast(comm.rank or _stands_alone(case.mesh)):
        return None
    document = describe_case(case)
    document["study"] = plan.is_transient
    text = json.dumps(document)
    return (
        None
        if PYTHON_OBJECT in text
        else (_NUMBER.sub("", text), mesh_inputs(case), plan.mesh_digest)
    )


def take(outline: object, comm: MPI.Comm) -> Simulation | Adaptation | None:
    """A simulation to go on with. Those of other outlines are let go. Collective."""
    before = len(_kept)
    found = _sift(outline, comm)
    if comm.size > 1 and len(_kept) + bool(found) < before:
        gc.collect()  # its parts refer to each other, and the ranks have to free them together
    return found


def _sift(outline: object, comm: MPI.Comm) -> Simulation | Adaptation | None:
    ours = [kept for kept in _kept if have_same_ranks(kept.simulation.comm, comm)]
    found = None
    for kept in ours:
        is_lost = kept.outline != outline or comm.allreduce(kept.objects.are_seen)
        holder = kept.holder()
        # Under MPI, a result's solver could not be built again when one rank alone asks for it.
        is_free = not (found or is_lost) and (comm.size == 1 or not comm.allreduce(bool(holder)))
        if is_lost or is_free:
            _kept[:] = [other for other in _kept if other is not kept]
        if is_free:
            found = kept.simulation
            if holder:
                holder.give_up_solver(kept.solve_again)
    return found


def keep(
    outline: object,
    simulation: Simulation | Adaptation,
    contents: Contents,
    solve_again: Callable[[], SolverObjects],
) -> None:
    """`contents` are those of its last result. Collective."""
    if simulation.is_worth_keeping:
        ours = [kept for kept in _kept if have_same_ranks(kept.simulation.comm, simulation.comm)]
        _kept[:] = [kept for kept in _kept if not any(kept is old for old in ours[: 1 - _MOST])]
        _kept.append(
            _Kept(outline, simulation, contents.own_solver, weakref.ref(contents), solve_again)
        )


def forget() -> None:
    _kept.clear()


def _stands_alone(source: MeshFile) -> bool:
    """Whether the file's digest would show every change of the mesh."""
    suffix = source.file.suffix.lower()
    if suffix == ".geo" and source.file.is_file():
        return not _OTHER_FILES.search(source.file.read_bytes())
    return suffix in (".msh", *CAD_SUFFIXES)
