"""Lets a script keep any number of results.

Each mesh, space and solver holds MPI communicators, of which MPICH has 2,048. When few are left,
the oldest results put their fields into plain arrays, and build them again when they are used.
"""

import contextlib
import gc
import weakref
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import ufl
from dolfinx.fem.petsc import NonlinearProblem
from mpi4py import MPI
from petsc4py import PETSc

from ..errors import InputError
from ..parallel import have_same_ranks
from ..solvers.lifetime import free_dropped
from .io.checkpoints.packing import PackedSolution
from .postprocess.solution import Solution

_RESERVE = 256  # free communicators, which is more than the largest solve takes
_BARE_MINIMUM = 32  # with fewer, even the smallest solve could abort the job


@dataclass
class SolverObjects:
    """The forms and solvers of a solve. Once they `are_seen` by the user, no later solve may take
    them over."""

    residual: tuple[ufl.Form, ...] = ()
    problem: NonlinearProblem | None = None
    snes: PETSc.SNES | None = None
    are_seen: bool = False


class ResultContents:
    """What a result has of DOLFINx and PETSc. Create it on every rank of `comm`.

    If the user supplied the domain, it is never given up, as their own forms must fit the fields.
    """

    def __init__(
        self,
        solution: Solution,
        electrodes: Sequence[str],
        comm: MPI.Comm,
        solver: SolverObjects | None = None,
        has_users_domain: bool = False,
    ) -> None:
        self.own_solver = solver or SolverObjects()
        self._solve_again: Callable[[], SolverObjects] | None = None
        self._electrodes = electrodes
        self._has_users_domain = has_users_domain
        self._comm = _lasting_equivalent(comm)
        self._solution: Solution | None = solution
        self._packed: PackedSolution | None = None
        _unpacked.append(_Entry(comm.Get_group(), weakref.ref(self)))

    @property
    def solution(self) -> Solution:
        """The solution. Reading it is collective if it was packed."""
        if self._solution:
            return self._solution
        if not self._packed:
            raise InputError(
                "this result was kept on only some ranks, and had to give up its fields when MPI "
                "ran short of communicators. Keep results on every rank."
            )
        free_communicators(self._comm)
        self._solution = self._packed.unpack(self._comm)
        self._packed = None
        _unpacked.append(_Entry(self._comm.Get_group(), weakref.ref(self)))
        return self._solution

    @property
    def solver(self) -> SolverObjects:
        """The solver's objects, for the user. If they were given up, the case is solved again."""
        if self._solve_again:
            self.own_solver = self._solve_again()
            self._solve_again = None
        self.own_solver.are_seen = True
        return self.own_solver

    def give_up_solver(self, solve_again: Callable[[], SolverObjects]) -> None:
        """Let a later solve take the solver over. `solve_again` makes another if the user asks."""
        if self._solution:
            self.own_solver = SolverObjects()
            self._solve_again = solve_again

    def pack(self, is_on_every_rank: bool) -> None:
        """Let go of all that holds a communicator.

        If every rank has kept the result, its fields go into plain arrays, which is collective.
        Otherwise they cannot be built again.
        """
        if is_on_every_rank:
            self._packed = PackedSolution(self.solution, self._electrodes, self._has_users_domain)
        self._solution = None
        self.own_solver = SolverObjects()
        self._solve_again = None


def _lasting_equivalent(comm: MPI.Comm) -> MPI.Comm:
    """Return a built-in communicator of the same ranks, if any: a user may free their own."""
    for built_in in (MPI.COMM_WORLD, MPI.COMM_SELF):
        if have_same_ranks(built_in, comm):
            return built_in
    return comm


class _Entry(NamedTuple):
    """A result that holds communicators, unless it has been dropped, and the ranks that made it."""

    group: MPI.Group
    contents: weakref.ref[ResultContents]


# Oldest first. The entries of one group of ranks are the same on each of those.
_unpacked: list[_Entry] = []


def free_communicators(comm: MPI.Comm) -> None:
    """Pack old results until a solve has the communicators that it needs. Collective."""
    entries = _entries_of(comm)
    alive = [entry.contents() for entry in entries]  # None where this rank has dropped the result
    holder_counts = np.array([contents is not None for contents in alive], dtype=np.int64)
    comm.Allreduce(MPI.IN_PLACE, holder_counts)
    is_short = _count_spare_communicators(comm) < _RESERVE

    to_pack = _oldest_half(np.flatnonzero(holder_counts).tolist()) if is_short else []
    for index in to_pack:
        if contents := alive[index]:
            contents.pack(is_on_every_rank=holder_counts[index] == comm.size)
        holder_counts[index] = 0
    _forget([entry for entry, count in zip(entries, holder_counts, strict=True) if count == 0])
    if not is_short:
        return

    gc.collect()
    free_dropped(comm)
    gc.collect()
    if to_pack:
        free_communicators(comm)
    elif _count_spare_communicators(comm) < _BARE_MINIMUM:
        raise InputError(
            "MPI has no communicators left, as too many DOLFINx meshes or Functions are kept. "
            "Keep the results themselves, or arrays such as field.x.array.copy()."
        )


def _entries_of(comm: MPI.Comm) -> list[_Entry]:
    """Return the unpacked results that the ranks of `comm` made, oldest first."""
    group = comm.Get_group()
    entries = [entry for entry in _unpacked if MPI.Group.Compare(entry.group, group) == MPI.IDENT]
    group.Free()
    return entries


def _oldest_half(oldest_first: list[int]) -> list[int]:
    """Choose the results to pack: half at a time, as collecting the garbage is slow.

    The newest is never among them, as it is often still in use.
    """
    all_but_newest = oldest_first[:-1]
    return all_but_newest[: 1 + len(oldest_first) // 2]


def _forget(entries: Sequence[_Entry]) -> None:
    identities = set(map(id, entries))
    _unpacked[:] = [entry for entry in _unpacked if id(entry) not in identities]
    for entry in entries:
        entry.group.Free()


def _count_spare_communicators(comm: MPI.Comm) -> int:
    """Return how many more communicators every rank can make, up to the reserve. Collective."""
    trials: list[MPI.Comm] = []
    with contextlib.suppress(MPI.Exception):
        while len(trials) < _RESERVE:
            trials.append(MPI.COMM_SELF.Dup())
    for trial in trials:
        trial.Free()
    return int(comm.allreduce(len(trials), MPI.MIN))
