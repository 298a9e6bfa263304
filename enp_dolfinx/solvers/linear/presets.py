"""The linear solver that each preset stands for."""

import math

from dolfinx.mesh import Mesh

from ...control import CONTROL
from ...diagnostics import NOTE, Diagnostic
from ...kernels.scalars import UnsupportedError
from ...problem.base import Problem
from ..options import Settings, chosen_options
from .base import Direct, LinearSolver, has_mumps
from .iterative import Iterative
from .paper.presets import GeometricMultigrid, PMultigrid, Schwarz
from .tridiagonal import Tridiagonal

_SOLVERS: dict[str, type[LinearSolver]] = {"direct": Direct}
_SOLVERS |= {"asm": Schwarz, "gmg": GeometricMultigrid, "pmg": PMultigrid}


def solver_class(settings: Settings, mesh: Mesh, unknowns: int, fields: int) -> type[LinearSolver]:
    if settings.preset in _SOLVERS:
        return _SOLVERS[settings.preset]
    names, is_auto = chosen_options(settings.petsc), settings.preset == "auto"
    if is_auto and mesh.topology.dim == mesh.comm.size == 1 and not names:
        return Tridiagonal
    is_small = unknowns <= (unknowns, *CONTROL.largest_direct)[mesh.topology.dim - 1]
    if is_auto and is_small and fields <= CONTROL.most_direct_fields and has_mumps():
        return Direct
    # PETSc's own preconditioners need the entries of a matrix.
    return (
        Schwarz if any(n.startswith("pc_") or n.endswith("pc_type") for n in names) else Iterative
    )


def choose_linear_solver(problem: Problem, settings: Settings) -> LinearSolver:
    """If the kernels cannot take the problem, an assembled solver does, with a note of why."""
    kind = solver_class(settings, problem.mesh, problem.layout.size, len(problem.layout))
    if kind is Iterative and may_be_direct(problem, settings) and _stalls_multigrid(problem):
        kind = Direct
    try:
        return kind(problem, settings)
    except UnsupportedError as unsupported:
        obstacle = str(unsupported)
    is_line = problem.mesh.topology.dim == 1 and has_mumps()
    preset = "direct" if is_line else "asm"
    linear = _SOLVERS[preset](problem, settings)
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
    """Not if the problem is too large, or if the user has made any choice of solver."""
    largest = (math.inf, *CONTROL.largest_fallback)[problem.mesh.topology.dim - 1]
    is_free = settings.preset == "auto" and not chosen_options(settings.petsc)
    return problem.layout.size <= largest and is_free and has_mumps()


def _stalls_multigrid(problem: Problem) -> bool:
    """Where a steady problem has a prescribed mean, its fields' equations are nearly singular. The
    coarse corrections miss that mode if it jumps between cells. Collective."""
    constraints = problem.constraints
    if problem.is_transient or constraints.size == len(constraints.terminals):
        return False
    return bool(problem.mesh.comm.allreduce(int(problem.nodes_at_jumps().any())))
