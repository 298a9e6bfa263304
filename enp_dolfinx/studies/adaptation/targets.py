"""Chooses the degree of each pass on a graded mesh, and what the mesh has to achieve at it."""

from ...meshing.domain import Domain
from ...meshing.grading.aim import CellErrors, RefinementTarget
from ...model.case import Case
from ...model.settings import FLOW_DEGREE
from ...physics.entry import outline
from ..preparation.size import flow_degree_for
from .reduction import ErrorReduction
from .resolution import Resolution

# Beyond these, smaller cells pay better than a higher degree.
_MAX_DEGREES = {"interval": 5, "triangle": 4, "quadrilateral": 4, "tetrahedron": 3, "hexahedron": 3}
_TIGHT_TOLERANCE = 0.005  # below this, a higher degree pays from the start
# By dimension: a pass that may leave less than this share of the error raises the degree.
_DEGREE_RAISING_ERROR_FACTORS = {1: 0.15, 2: 0.15, 3: 0.45}
_MAX_PASSES_AT_ONE_DEGREE = 2  # after these, it rises anyway

_SMOOTH_ERROR_FACTOR = 0.25  # the share of a smooth error that the next degree leaves
_CUBIC_FLOW_ERROR_FACTOR = 0.35  # the share of a quadratic flow's estimate that a cubic one leaves
_SIGNIFICANT_FLOW_SHARE = 0.25  # of the error; a flow that has more limits the order
# By dimension, the factor on all cells' sizes if their errors are no good guide.
_UNIFORM_SIZE_RATIOS = {1: 0.5, 2: 0.7, 3: 0.85}


def first_degrees(case: Case, dimension: int, is_remeshed: bool) -> list[int]:
    """Return the degrees to try on the first graded mesh, the preferred one first.

    `is_remeshed` says whether gmsh meshes the geometry afresh, with curved triangles or tetrahedra.
    """
    discretization = case.discretization
    if not discretization.chooses_degree:
        return [discretization.degree]
    if dimension == 3:
        return [2, 1] if is_remeshed else [1]
    is_tight = (discretization.tolerance or 0) < _TIGHT_TOLERANCE
    return [3, 1] if is_remeshed and is_tight else [2, 1]


def next_degree(case: Case, last_resolution: Resolution, reduction: ErrorReduction) -> int:
    """Return the next pass's degree. It rises if the error has far to fall, or falls slowly."""
    degree = last_resolution.degree
    domain = last_resolution.domain
    cell_name = domain.mesh.topology.cell_name()
    max_degree = _MAX_DEGREES[cell_name]
    if cell_name == "hexahedron" and outline(case).has_volume_electrodes:
        max_degree = 1  # at degree 2, the smoother of the tied fields costs 11 times as much
    may_rise = case.discretization.chooses_degree and degree < max_degree

    has_far_to_fall = reduction.cell_error_factor < _DEGREE_RAISING_ERROR_FACTORS[domain.dimension]
    is_slow = last_resolution.passes_at_degree >= _MAX_PASSES_AT_ONE_DEGREE
    return degree + 1 if may_rise and (has_far_to_fall or is_slow) else degree


def refinement_target(
    case: Case,
    drawn: Domain,
    reduction: ErrorReduction,
    errors: CellErrors,
    old_degree: int,
    new_degree: int,
) -> RefinementTarget:
    """Return what the next mesh has to achieve, and how much of that the new degree does for it.

    Args:
        drawn: The mesh as drawn.
        errors: Those of all cells, as the last pass left them at the `old_degree`.
    """
    degree_rises = new_degree > old_degree
    old_flow_degree = flow_degree_for(case, drawn, old_degree)
    new_flow_degree = flow_degree_for(case, drawn, new_degree)

    # A cubic flow's estimate comes from the quadratic one, and falls no faster.
    is_flow_significant = errors.undirected.sum() > _SIGNIFICANT_FLOW_SHARE * errors.total
    limiting_degree = min(new_degree, FLOW_DEGREE) if is_flow_significant else new_degree
    return RefinementTarget(
        allowed=reduction.cell_error_factor * errors.total,
        order=min(2 * limiting_degree, limiting_degree + 2),
        smooth_error_factor=_SMOOTH_ERROR_FACTOR if degree_rises else 1,
        singular_error_factor=(old_degree / new_degree) ** 2 if degree_rises else 1,
        flow_error_factor=_CUBIC_FLOW_ERROR_FACTOR if new_flow_degree > old_flow_degree else 1,
        shape_error_factor=reduction.shape_error_factor,
        max_size_ratio=_UNIFORM_SIZE_RATIOS[drawn.dimension] if reduction.shrinks_every_cell else 1,
    )
