"""Frees PETSc objects at a moment that all ranks share.

Destroying a solver is collective, but Python's garbage collector runs at different times on
different ranks. NonlinearProblem destroys its solver when it is collected, which hangs a job as
soon as a result is caught in a reference cycle; the traceback of a ConvergenceError is enough.
"""

import weakref
from collections.abc import Sequence

from dolfinx import fem
from dolfinx.fem.petsc import NonlinearProblem
from mpi4py import MPI
from petsc4py import PETSc
from ufl.corealg.dag_traverser import DAGTraverser

from ..parallel import have_same_ranks

_Entry = tuple[weakref.ref[NonlinearProblem], Sequence[fem.FunctionSpace], list[object]]
_tracked: list[_Entry] = []


class DroppableProblem(NonlinearProblem):
    """A NonlinearProblem that any rank may drop at any time."""

    def __del__(self) -> None:
        """Leave the PETSc objects to petsc4py, which puts their destruction off in parallel."""


def track(
    problem: NonlinearProblem, spaces: Sequence[fem.FunctionSpace], owners: list[object]
) -> None:
    """Have `free_dropped` look after a problem, whose solver works in these spaces.

    PETSc loses track of an object that Python drops while it is destroying another. So `owners`
    are kept, and let go one by one, in between.
    """
    if spaces[0].mesh.comm.size > 1:
        _tracked.append((weakref.ref(problem), spaces, owners))


def free_garbage(*comms: MPI.Comm | PETSc.Comm) -> None:
    """Destroy the PETSc objects on `comms` that every rank has dropped. Collective."""
    for comm in comms:
        PETSc.garbage_cleanup(comm)


def free_dropped(comm: MPI.Comm) -> None:
    """Free what is left of earlier solves on the same ranks. Collective."""
    _empty_dispatch_caches(DAGTraverser)
    for entry in list(_tracked):
        problem, spaces, owners = entry
        is_ours = have_same_ranks(spaces[0].mesh.comm, comm)
        if is_ours and comm.allreduce(problem() is None, MPI.LAND):
            # Matrices have the communicator of their mesh, and vectors that of their space.
            comms = [c for s in spaces for c in (s.mesh.comm, s.dofmap.index_map.comm)]
            free_garbage(*comms)
            while owners:
                del owners[0]
                free_garbage(*comms)
            _tracked[:] = [other for other in _tracked if other is not entry]


def _empty_dispatch_caches(kind: type[object]) -> None:
    """Python 3.13.0 keeps every object whose singledispatchmethod was called. Each of UFL's
    traversers would hold on to a mesh and its Functions for good."""
    getattr(vars(kind).get("process"), "_method_cache", {}).clear()
    for subclass in kind.__subclasses__():
        _empty_dispatch_caches(subclass)
