"""A mesh with the degree and the time steps that a pass uses on it."""

from dataclasses import dataclass

from ...meshing.domain import Domain
from ...meshing.grading.design import GradedMesh, MeshDesign
from ..preparation.size import Size


@dataclass(frozen=True)
class Resolution:
    """How finely one pass resolves a case.

    Attributes:
        size: The numbers of cells and of unknowns.
        design: The plan of a graded mesh. It is None for the mesh as given, and except on rank 0.
        graded_mesh: What was built from the design, wherever there is one.
        divisions: How many times the ranks have then halved all cells, in every direction.
        passes_at_degree: The number of passes in a row that have had this degree, with this one.
        step_tolerance_factor: The factor on a transient's tolerance for its time steps.
    """

    domain: Domain
    degree: int
    size: Size
    design: MeshDesign | None = None
    graded_mesh: GradedMesh | None = None
    divisions: int = 0
    passes_at_degree: int = 1
    step_tolerance_factor: float = 1.0
