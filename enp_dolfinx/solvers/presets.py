"""The linear solver that each preset stands for."""

from ..forms.cnp import CNPSystem
from ..forms.jit import Compiler
from .fieldsplit import Auto
from .linear import Direct, LinearSolver, has_mumps
from .paper import GeometricMultigrid, PMultigrid, Schwarz

# Factorising a 2D problem stays cheaper than iterating up to about this many unknowns.
_LARGEST_DIRECT_2D = 1_000_000

_SOLVERS: dict[str, type[LinearSolver]] = {
    "auto": Auto,
    "direct": Direct,
    "asm": Schwarz,
    "gmg": GeometricMultigrid,
    "pmg": PMultigrid,
}


def resolve_preset(preset: str, dimension: int, unknowns: int) -> str:
    """`auto` stands for `direct` on a small problem."""
    small = dimension == 1 or (dimension == 2 and unknowns <= _LARGEST_DIRECT_2D)
    return "direct" if preset == "auto" and small and has_mumps() else preset


def choose_linear_solver(system: CNPSystem, compiler: Compiler) -> LinearSolver:
    unknowns = len(system.unknowns) * system.space.dofmap.index_map.size_global
    preset = resolve_preset(system.case.solver.preset, system.domain.dimension, unknowns)
    return _SOLVERS[preset](system, compiler)
