"""Lets a script keep any number of results.

Each mesh, space and solver holds MPI communicators, of which MPICH has 2,048. When few are left,
the oldest results put their fields into plain arrays, and build them again when they are used.
"""

import gc
import weakref
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import ufl
from dolfinx.fem.petsc import NonlinearProblem
from mpi4py import MPI
from petsc4py import PETSc

from ..errors import InputError
from ..parallel import have_same_ranks
from ..solvers.lifetime import free_dropped
from .io.checkpoints.packing import Packed
from .postprocess.solution import Solution

_RESERVE = 256  # communicators, which is more than the largest solve takes
_LEAST = 32  # with fewer, even the smallest could abort the job


@dataclass
class SolverObjects:
    """Once they `are_seen` by the user, no later solve may take them over."""

    residual: tuple[ufl.Form, ...] = ()
    problem: NonlinearProblem | None = None
    snes: PETSc.SNES | None = None
    are_seen: bool = False


class Contents:
    """What a result has of DOLFINx and PETSc. Create it on every rank of `comm`.

    A domain that `is_users` is never given up, as the user's own forms must fit the fields.
    """

    def __init__(
        self,
        solution: Solution,
        electrodes: Sequence[str],
        comm: MPI.Comm,
        solver: SolverObjects | None = None,
        is_users: bool = False,
    ) -> None:
        self._electrodes, self.own_solver = electrodes, solver or SolverObjects()
        self._solve_again: Callable[[], SolverObjects] | None = None
        self._is_users = is_users
        self._packed: Packed | None = None
        # The user may free a communicator of their own.
        known = (c for c in (MPI.COMM_WORLD, MPI.COMM_SELF) if have_same_ranks(c, comm))
        self._comm = next(known, comm)
        self._solution: Solution | None = solution
        _unpacked.append((comm.Get_group(), weakref.ref(self)))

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
        make_room(self._comm)
        self._solution, self._packed = self._packed.unpack(self._comm), None
        _unpacked.append((self._comm.Get_group(), weakref.ref(self)))
        return self._solution

    @property
    def solver(self) -> SolverObjects:
        """For the user."""
        if self._solve_again:
            self.own_solver, self._solve_again = self._solve_again(), None
        self.own_solver.are_seen = True
        return self.own_solver

    def give_up_solver(self, solve_again: Callable[[], SolverObjects]) -> None:
        """A later solve takes it over. If the user asks for it, the case is solved again."""
        if self._solution:
            self.own_solver, self._solve_again = SolverObjects(), solve_again

    def pack(self, is_everywhere: bool) -> None:
        """Put the fields into plain arrays. Collective if every rank has kept it. Otherwise its
        fields cannot be built again."""
        if is_everywhere:
            self._packed = Packed(self.solution, self._electrodes, self._is_users)
        self._solution, self.own_solver, self._solve_again = None, SolverObjects(), None


# Oldest first. The entries of one group of ranks are the same on each of those.
_unpacked: list[tuple[MPI.Group, weakref.ref[Contents]]] = []


def make_room(comm: MPI.Comm) -> None:
    """Pack old results until a solve has the communicators that it needs. Collective."""
    group = comm.Get_group()
    ours = [entry for entry in _unpacked if MPI.Group.Compare(entry[0], group) == MPI.IDENT]
    group.Free()
    kept = [reference() for _, reference in ours]
    ranks = np.array([contents is not None for contents in kept], dtype=np.int64)
    comm.Allreduce(MPI.IN_PLACE, ranks)
    is_short = _spare(comm) < _RESERVE
    # Half at a time, as collecting the garbage is slow. The last is often still in use.
    oldest = np.flatnonzero(ranks)[:-1][: is_short * (1 + np.count_nonzero(ranks) // 2)]
    for index in oldest:
        if contents := kept[index]:
            contents.pack(is_everywhere=ranks[index] == comm.size)
        ranks[index] = 0
    done = [entry for entry, count in zip(ours, ranks, strict=True) if not count]
    gone = set(map(id, done))
    _unpacked[:] = [entry for entry in _unpacked if id(entry) not in gone]
    for old_group, _ in done:
        old_group.Free()
    if not is_short:
        return
    gc.collect()
    free_dropped(comm)
    gc.collect()
    if len(oldest):
        make_room(comm)
    elif _spare(comm) < _LEAST:
        raise InputError(
            "MPI has no communicators left, as too many DOLFINx meshes or Functions are kept. "
            "Keep the results themselves, or arrays such as field.x.array.copy()."
        )


def _spare(comm: MPI.Comm) -> int:
    """How many more communicators every rank can make, up to the reserve."""
    made: list[MPI.Comm] = []
    try:
        while len(made) < _RESERVE:
            made.append(MPI.COMM_SELF.Dup())
    except MPI.Exception:
        pass
    for trial in made:
        trial.Free()
    return int(comm.allreduce(len(made), MPI.MIN))
