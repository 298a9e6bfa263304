"""The three solvers of Roy, Andrej and Beck (2023), with the options of their appendix."""

import math
from typing import Protocol

import ufl
from dolfinx import fem
from dolfinx.fem.petsc import NonlinearProblem
from petsc4py import PETSc

from ....fem.jit import Compiler
from ....physics.system import CNPSystem
from ...callbacks import after_assembly
from ...options import Options, prefixed
from ..base import MUMPS, require_mumps
from ..fieldsplit import BlockTriangular
from .amg import PAPER_BOOMERAMG, papers_amg
from .levels import Level
from .matrix_free import matrix_free_jacobian, use_operator

_OUTER: Options = {"ksp_rtol": 1e-3}
_CG: Options = {"ksp_type": "cg", "ksp_rtol": 1e-1}
_GMRES: Options = {"ksp_type": "gmres", "ksp_rtol": 1e-1}
_SCHWARZ: Options = {"pc_type": "asm", "pc_asm_overlap": 1, "sub_pc_type": "ilu"}
# The paper solves the coarse problem on 8 nodes of 32 ranks.
_COARSE_RANKS = 256


def reduction_factor(ranks: int) -> int:
    return math.ceil(ranks / _COARSE_RANKS)


class _PotentialPreconditioner(Protocol):
    description: str

    def options(self) -> Options: ...

    def attach(self, pc: PETSc.PC) -> None: ...


class _PaperSolver(BlockTriangular):
    outer = _OUTER
    _potential: _PotentialPreconditioner

    def _block_options(self, block: int) -> Options:
        return self._concentration_options() if block else _CG | self._potential.options()

    def _attach(self, pc: PETSc.PC, block: int) -> None:
        if block:
            self._attach_concentration(pc, block)
        else:
            self._potential.attach(pc)

    def _concentration_options(self) -> Options:
        return _GMRES | _SCHWARZ

    def _attach_concentration(self, pc: PETSc.PC, block: int) -> None:
        """Options say it all."""


class Schwarz(_PaperSolver):
    """The preset "asm"."""

    def __init__(self, system: CNPSystem, compiler: Compiler) -> None:
        super().__init__(system, compiler)
        self._potential = papers_amg(system.space, PAPER_BOOMERAMG)
        self.description = f"FGMRES with fieldsplit; ASM-ILU; {self._potential.description}"


class GeometricMultigrid(Schwarz):
    """The preset "gmg". Its levels are the meshes that `mesh.refine` went through."""

    def __init__(self, system: CNPSystem, compiler: Compiler) -> None:
        require_mumps()
        super().__init__(system, compiler)
        self._levels: list[Level] = []  # from fine to coarse
        finer, degree = system, system.case.discretization.degree
        while finer.domain.coarser is not None:
            blocks = range(1, len(system.unknowns))
            self._levels.append(Level(finer, finer.domain.coarser, degree, blocks, compiler))
            finer = self._levels[-1].system
        self.description = (
            f"FGMRES with fieldsplit; geometric multigrid on {len(self._levels) + 1} level(s); "
            + self._potential.description
        )

    def problem(self) -> NonlinearProblem:
        problem = super().problem()
        for level in self._levels:
            after_assembly(problem.solver, level.update)
        return problem

    def spaces(self) -> list[fem.FunctionSpace]:
        return [*super().spaces(), *(level.system.space for level in self._levels)]

    def _concentration_options(self) -> Options:
        coarse = {
            "ksp_type": "preonly",
            "pc_type": "telescope",
            "pc_telescope_reduction_factor": reduction_factor(self._system.mesh.comm.size),
            "pc_telescope_subcomm_type": "contiguous",
            **prefixed("telescope_", {"ksp_type": "preonly", **MUMPS}),
        }
        smoother = {"ksp_type": "richardson", **_SCHWARZ}
        return {
            **_GMRES,
            "pc_type": "mg",
            **prefixed("mg_levels_", smoother),
            **prefixed("mg_coarse_", coarse),
        }

    def _attach_concentration(self, pc: PETSc.PC, block: int) -> None:
        pc.setType("mg")
        pc.setMGLevels(len(self._levels) + 1)
        # PETSc would take a lone level for a smoother.
        pc.getMGCoarseSolve().setOptionsPrefix(pc.getOptionsPrefix() + "mg_coarse_")
        for index, level in enumerate(reversed(self._levels)):
            pc.getMGSmoother(index).setOperators(level.matrices[block])
            pc.setMGInterpolation(index + 1, level.transfer.prolongation)


class _DegreeCycle:
    """Two levels for the potential: Chebyshev smoothing, and a solve at degree 1."""

    def __init__(self, system: CNPSystem, compiler: Compiler) -> None:
        self.level = Level(system, system.domain, degree=1, blocks=[0], compiler=compiler)
        self._amg = papers_amg(self.level.system.space, {})
        self.description = f"p-multigrid, then {self._amg.description}"

    def options(self) -> Options:
        return {
            "pc_type": "mg",
            "mg_levels_ksp_type": "chebyshev",
            "mg_levels_ksp_max_it": 4,
            "mg_levels_ksp_norm_type": "unpreconditioned",
            "mg_levels_pc_type": "jacobi",
            **prefixed("mg_coarse_", {"ksp_type": "cg", "ksp_rtol": 1e-3, **self._amg.options()}),
            # A coarse solver is otherwise set up to be applied once, with no norm to test.
            "mg_coarse_ksp_norm_type": "preconditioned",
        }

    def attach(self, pc: PETSc.PC) -> None:
        pc.setType("mg")
        pc.setMGLevels(2)
        pc.setMGInterpolation(1, self.level.transfer.prolongation)
        pc.getMGCoarseSolve().setOperators(self.level.matrices[0])
        self._amg.attach(pc.getMGCoarseSolve().pc)


class PMultigrid(_PaperSolver):
    """The preset "pmg". The Jacobian is matrix-free; what is assembled only preconditions."""

    potential_first = False
    _potential: _DegreeCycle

    def __init__(self, system: CNPSystem, compiler: Compiler) -> None:
        super().__init__(system, compiler)
        self._jacobian = matrix_free_jacobian(system, compiler)
        self._potential = _DegreeCycle(system, compiler)
        self.description = (
            f"matrix-free FGMRES with fieldsplit; ASM-ILU; {self._potential.description}"
        )

    def options(self) -> Options:
        from_jacobian = {"diag_use_amat": True, "off_diag_use_amat": True}
        return super().options() | prefixed("pc_fieldsplit_", from_jacobian)

    def spaces(self) -> list[fem.FunctionSpace]:
        return [*super().spaces(), self._potential.level.system.space]

    def guess_problem(self) -> NonlinearProblem:
        return self._matrix_free(super().guess_problem(), self._jacobian.getNestSubMatrix(0, 0))

    def problem(self) -> NonlinearProblem:
        return self._matrix_free(super().problem(), self._jacobian)

    def _matrix_free(self, problem: NonlinearProblem, operator: PETSc.Mat) -> NonlinearProblem:
        use_operator(problem.solver, operator)
        after_assembly(problem.solver, self._potential.level.update)
        return problem

    def _assembled_block(self, row: int, column: int) -> ufl.Form | None:
        if row != column:
            return None
        block = self._system.jacobian_block(row, row)
        # The potential's Jacobi smoother sees the cell integrals alone.
        return ufl.Form(block.integrals_by_type("cell")) if block and row == 0 else block
