"""Frees PETSc objects at a moment that all ranks share.

Destroying a solver is collective, but Python's garbage collector runs at different times on
different ranks. NonlinearProblem destroys its solver when it is collected, which hangs a job as
soon as a result is caught in a reference cycle; the traceback of a ConvergenceError is enough.
"""

import weakref
from collections.abc import Sequence
from typing import NamedTuple

from dolfinx import fem
from dolfinx.fem.petsc import NonlinearProblem
from mpi4py import MPI
from petsc4py import PETSc
from ufl.corealg.dag_traverser import DAGTraverser

from ..parallel import have_same_ranks


class _TrackedProblem(NamedTuple):
    problem: weakref.ref[NonlinearProblem]
    spaces: Sequence[fem.FunctionSpace]
    owners: list[object]


_tracked: list[_TrackedProblem] = []


class DroppableProblem(NonlinearProblem):
    """A NonlinearProblem that any rank may drop at any time."""

    def __del__(self) -> None:
        """Leave the PETSc objects to petsc4py, which puts their destruction off in parallel."""


def free_when_dropped(
    problem: NonlinearProblem, spaces: Sequence[fem.FunctionSpace], owners: list[object]
) -> None:
    """Have `free_dropped` look after a problem, whose solver works in these spaces.

    PETSc loses track of an object that Python drops while it is destroying another. So `owners`,
    the Python objects that hold the solver's PETSc objects, are kept, and let go one by one with a
    clean-up in between.
    """
    if spaces[0].mesh.comm.size > 1:
        _tracked.append(_TrackedProblem(weakref.ref(problem), spaces, owners))


def free_garbage(*comms: MPI.Comm | PETSc.Comm) -> None:
    """Destroy the PETSc objects on `comms` that every rank has dropped. Collective."""
    for comm in comms:
        PETSc.garbage_cleanup(comm)


def free_dropped(comm: MPI.Comm) -> None:
    """Free what is left of earlier solves on the same ranks. Collective."""
    _empty_dispatch_caches(DAGTraverser)
    for entry in list(_tracked):
        if not have_same_ranks(entry.spaces[0].mesh.comm, comm):
            continue
        is_dropped_everywhere = comm.allreduce(entry.problem() is None, MPI.LAND)
        if is_dropped_everywhere:
            _release_owners(entry)
            _tracked[:] = [other for other in _tracked if other is not entry]


def _release_owners(entry: _TrackedProblem) -> None:
    """Let go of the owners in their order, and destroy what each leaves behind. Collective."""
    comms = []
    for space in entry.spaces:
        # Matrices have the communicator of their mesh, and vectors that of their space.
        comms += [space.mesh.comm, space.dofmap.index_map.comm]
    free_garbage(*comms)
    while entry.owners:
        del entry.owners[0]
        free_garbage(*comms)


def _empty_dispatch_caches(traverser_class: type[object]) -> None:
    """Empty the cache of the method `process`, in this class and in all that derive from it.

    Python 3.13.0 keeps every object whose singledispatchmethod was called. Each of UFL's traversers
    would hold on to a mesh and its Functions for good.
    """
    process = vars(traverser_class).get("process")
    getattr(process, "_method_cache", {}).clear()
    for subclass in traverser_class.__subclasses__():
        _empty_dispatch_caches(subclass)
