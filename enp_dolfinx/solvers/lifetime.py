"""Frees PETSc objects at a moment that all ranks share.

Destroying a solver is collective, but Python's garbage collector runs at different times on
different ranks. NonlinearProblem destroys its solver when it is collected, which hangs a job as
soon as a result is caught in a reference cycle; the traceback of a ConvergenceError is enough.
"""

import weakref

from dolfinx.fem.petsc import NonlinearProblem
from dolfinx.mesh import Mesh
from mpi4py import MPI
from petsc4py import PETSc

# petsc4py keeps what it could not yet destroy with the mesh's communicator.
_tracked: list[tuple[weakref.ref[NonlinearProblem], Mesh]] = []


class Problem(NonlinearProblem):
    """A NonlinearProblem that any rank may drop at any time."""

    def __del__(self) -> None:
        """Leave the PETSc objects to petsc4py, which puts their destruction off in parallel."""


def track(problem: NonlinearProblem, mesh: Mesh) -> None:
    """Have `free_dropped` look after a problem that outlives the solve."""
    if mesh.comm.size > 1:
        _tracked.append((weakref.ref(problem), mesh))


def free_garbage(comm: MPI.Comm | PETSc.Comm) -> None:
    """Destroy the PETSc objects on `comm` that every rank has dropped. Collective."""
    for _ in range(8):  # Python contexts hold further objects, and each pass frees one layer
        PETSc.garbage_cleanup(comm)


def free_dropped(comm: MPI.Comm) -> None:
    """Free what is left of earlier solves on the same ranks. Collective."""
    for entry in list(_tracked):
        problem, mesh = entry
        is_ours = MPI.Comm.Compare(mesh.comm, comm) in (MPI.IDENT, MPI.CONGRUENT)
        if is_ours and comm.allreduce(problem() is None, MPI.LAND):
            free_garbage(mesh.comm)
            _tracked[:] = [other for other in _tracked if other is not entry]
