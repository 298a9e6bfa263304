"""Reads the mesh that a case describes, and checks its size."""

from mpi4py import MPI

from ..diagnostics import WARNING, Diagnostic
from ..errors import at_key
from ..meshing.arrays import Floats
from ..meshing.loading import TaggedMesh, load_mesh
from ..model.case import Case
from ..model.meshes import MeshFile, MeshSource
from .messages import Messages
from .size import refuse_huge_generator

# In metres: a cell longer than the first, wider than the second, or shorter than the third.
_LONG, _WIDE, _SHORT = 5, 0.5, 1e-7


def source_of(case: Case) -> MeshSource:
    """All that the mesh as drawn depends on."""
    return case.mesh


def read_mesh(case: Case, comm: MPI.Comm, messages: Messages) -> TaggedMesh:
    refuse_huge_generator(case, comm)
    keep_lines = case.solver.preset in ("auto", "iterative")
    with at_key("mesh"):
        is_curved, with_cells = bool(case.discretization.tolerance), bool(case.regions)
        return load_mesh(source_of(case), comm, keep_lines, is_curved, with_cells)


def check_extents(case: Case, extents: Floats, messages: Messages) -> None:
    is_odd = not _SHORT <= extents.max() <= _LONG or extents.min() >= _WIDE
    if isinstance(case.mesh, MeshFile) and is_odd:
        messages.report([Diagnostic("mesh-size", WARNING, _unit_warning(case.mesh, extents))])


def describe_extents(extents: Floats) -> str:
    return " x ".join(f"{length:.4g}" for length in extents) + " m"


def _unit_warning(source: MeshFile, extents: Floats) -> str:
    size = "small" if extents.max() < _SHORT else "large"
    return (
        f"The mesh measures {describe_extents(extents)}, which is {size} for a cell. Its "
        f'coordinates were read in {source.unit}: if they are not, set mesh.unit, such as "mm".'
    )
