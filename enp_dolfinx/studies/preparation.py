"""Everything that can be checked before a solve, done on the mesh before it is refined."""

from dataclasses import dataclass

from mpi4py import MPI

from ..errors import InputError, at_key
from ..meshing.domain import Domain, bind_boundaries
from ..meshing.loading import load_mesh
from ..model.case import Case
from ..model.meshes import DolfinxMesh
from ..solvers.size import Size, estimate_size


@dataclass(frozen=True)
class Preparation:
    coarse: Domain
    size: Size


def communicator(case: Case, comm: MPI.Comm | None) -> MPI.Comm:
    if not isinstance(case, Case):
        raise InputError(f"expected an enp.Case, not {case!r:.100}. enp.load_case reads a file.")
    if isinstance(case.mesh, DolfinxMesh):
        return case.mesh.mesh.comm
    return MPI.COMM_WORLD if comm is None else comm


def prepare(case: Case, comm: MPI.Comm) -> Preparation:
    with at_key("mesh"):
        tagged = load_mesh(case.mesh, comm, keep_lines=case.solver.preset == "auto")
    coarse = bind_boundaries(tagged, case.boundaries)
    return Preparation(coarse, estimate_size(case, coarse))
