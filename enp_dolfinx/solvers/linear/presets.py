"""The linear solver that each preset stands for."""

import contextlib

from ...fem.jit import Compiler
from ...kernels.scalars import UnsupportedError
from ...meshing.domain import Domain
from ...model.settings import Solver
from ...physics.system import CNPSystem
from ..options import chosen_options
from .base import Direct, LinearSolver, has_mumps
from .iterative import AssembledAuto, MatrixFreeAuto
from .paper.presets import GeometricMultigrid, PMultigrid, Schwarz

# Up to about these many unknowns, factorising is no slower than iterating.
_LARGEST_DIRECT = {2: 8_000, 3: 2_000}
# Up to these it takes a few minutes and a few GiB, which is better than failing.
_LARGEST_FALLBACK = {2: 1_000_000, 3: 50_000}

_SOLVERS: dict[str, type[LinearSolver]] = {
    "direct": Direct,
    "asm": Schwarz,
    "gmg": GeometricMultigrid,
    "pmg": PMultigrid,
}


def solver_class(solver: Solver, domain: Domain, unknowns: int) -> type[LinearSolver]:
    if solver.preset in _SOLVERS:
        return _SOLVERS[solver.preset]
    if (
        solver.preset == "auto"
        and unknowns <= _LARGEST_DIRECT.get(domain.dimension, unknowns)
        and has_mumps()
    ):
        return Direct
    if domain.mesh.topology.cell_name() not in ("quadrilateral", "hexahedron"):
        return AssembledAuto
    # PETSc's own preconditioners need the entries of a matrix.
    names_one = any(name.endswith("pc_type") for name in chosen_options(solver.petsc))
    return Schwarz if names_one else MatrixFreeAuto


def choose_linear_solver(system: CNPSystem, compiler: Compiler) -> LinearSolver:
    with contextlib.suppress(UnsupportedError):
        return solver_class(system.case.solver, system.domain, _unknowns(system))(system, compiler)
    return Schwarz(system, compiler)


def can_fall_back(system: CNPSystem, linear: LinearSolver) -> bool:
    """Whether a direct solve may take over. Not if the user has made any choice of solver."""
    is_small = _unknowns(system) <= _LARGEST_FALLBACK.get(system.domain.dimension, 0)
    solver = system.case.solver
    is_free = solver.preset == "auto" and not chosen_options(solver.petsc)
    return is_small and is_free and not isinstance(linear, Direct) and has_mumps()


def _unknowns(system: CNPSystem) -> int:
    return len(system.unknowns) * int(system.space.dofmap.index_map.size_global)
