"""The linear solver that each preset stands for."""

from dolfinx.mesh import Mesh

from ...control import CONTROL
from ...diagnostics import NOTE, Diagnostic
from ...kernels.scalars import UnsupportedError
from ...problem.base import Problem
from ..options import Settings, users_option_names
from .base import Direct, LinearSolver, has_mumps
from .iterative import Iterative
from .paper.presets import GeometricMultigrid, PMultigrid, Schwarz
from .tridiagonal import Tridiagonal

# The other presets, "auto" and "iterative", depend on the problem and on the options.
_FIXED_PRESETS: dict[str, type[LinearSolver]] = {
    "direct": Direct,
    "asm": Schwarz,
    "gmg": GeometricMultigrid,
    "pmg": PMultigrid,
}


def solver_class(settings: Settings, mesh: Mesh, unknowns: int, fields: int) -> type[LinearSolver]:
    """The solver that the settings stand for, with so many unknowns in all and so many fields."""
    if settings.preset in _FIXED_PRESETS:
        return _FIXED_PRESETS[settings.preset]
    option_names = users_option_names(settings.petsc)
    if settings.preset == "auto":
        dimension = mesh.topology.dim
        if dimension == 1 and mesh.comm.size == 1 and not option_names:
            return Tridiagonal
        is_small = unknowns <= CONTROL.max_direct_unknowns.in_dimension(dimension)
        if is_small and fields <= CONTROL.max_direct_fields and has_mumps():
            return Direct
    # PETSc's own preconditioners need the entries of a matrix.
    if any(name.startswith("pc_") or name.endswith("pc_type") for name in option_names):
        return Schwarz
    return Iterative


def choose_linear_solver(problem: Problem, settings: Settings) -> LinearSolver:
    """Make the problem's linear solver. If the kernels cannot take the problem, an assembled solver
    does, with a note of why."""
    chosen_class = solver_class(settings, problem.mesh, problem.layout.size, len(problem.layout))
    if (
        chosen_class is Iterative
        and may_be_direct(problem, settings)
        and _stalls_multigrid(problem)
    ):
        chosen_class = Direct
    try:
        return chosen_class(problem, settings)
    except UnsupportedError as unsupported:
        obstacle = str(unsupported)
    preset = "direct" if problem.mesh.topology.dim == 1 and has_mumps() else "asm"
    linear = _FIXED_PRESETS[preset](problem, settings)
    text = (
        f"The equations hold {obstacle}, which the fast solver cannot take. The slower preset "
        f'"{preset}" is used, with the same result.'
    )
    linear.notes = (Diagnostic("slow-solver", NOTE, text),)
    return linear


def has_fallback(problem: Problem, settings: Settings, linear: LinearSolver) -> bool:
    """Whether a direct solve may take over."""
    return not isinstance(linear, Direct) and may_be_direct(problem, settings)


def may_be_direct(problem: Problem, settings: Settings) -> bool:
    """Whether the problem is small enough to factorise, and the user has chosen no solver."""
    max_unknowns = CONTROL.max_fallback_direct_unknowns.in_dimension(problem.mesh.topology.dim)
    is_left_to_us = settings.preset == "auto" and not users_option_names(settings.petsc)
    return problem.layout.size <= max_unknowns and is_left_to_us and has_mumps()


def _stalls_multigrid(problem: Problem) -> bool:
    """Whether multigrid would miss a mode.

    Where a steady problem has a prescribed mean, its fields' equations are nearly singular. The
    coarse corrections miss that mode if it jumps between cells. Collective.
    """
    constraints = problem.constraints
    has_prescribed_mean = constraints.size > len(constraints.terminals)
    if problem.is_transient or not has_prescribed_mean:
        return False
    return bool(problem.mesh.comm.allreduce(int(problem.nodes_at_jumps().any())))
