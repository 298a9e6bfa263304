"""The three solvers of Roy, Andrej and Beck (2023), with the options of their appendix."""

import math

import ufl
from dolfinx import fem
from dolfinx.fem.petsc import NonlinearProblem, assemble_jacobian
from petsc4py import PETSc

from ....problem.base import Problem
from ....problem.unknown import Role
from ...options import Options, Settings, prefixed
from ..base import MUMPS, require_mumps
from .amg import PAPER_BOOMERAMG, amg_name, amg_options, attach_amg, make_two_level
from .fieldsplit import BlockTriangular
from .levels import Level
from .matrix_free import matrix_free_jacobian

_OUTER: Options = {"ksp_rtol": 1e-3}
_CG: Options = {"ksp_type": "cg", "ksp_rtol": 1e-1}
_GMRES: Options = {"ksp_type": "gmres", "ksp_rtol": 1e-1}
_SCHWARZ: Options = {"pc_type": "asm", "pc_asm_overlap": 1, "sub_pc_type": "ilu"}
# The paper solves the coarse problem on 8 nodes of 32 ranks.
_COARSE_RANKS = 256


def reduction_factor(ranks: int) -> int:
    """The factor by which PCTELESCOPE cuts down the ranks for the coarse problem."""
    return math.ceil(ranks / _COARSE_RANKS)


class Schwarz(BlockTriangular):
    """The preset "asm". The other two each replace its solver for one role."""

    outer_options = _OUTER
    follows_paper = True

    def __init__(self, problem: Problem, settings: Settings) -> None:
        super().__init__(problem, settings)
        self._levels: list[Level] = []  # from fine to coarse
        self.description = f"FGMRES with fieldsplit; ASM-ILU; {amg_name()}"

    def linearise(self, snes: PETSc.SNES, x: PETSc.Vec, A: PETSc.Mat, P: PETSc.Mat) -> None:
        super().linearise(snes, x, P, P)
        A.assemble()  # if it is matrix-free, this tells PETSc that it has changed
        for level in self._levels:
            level.update()

    def spaces(self) -> list[fem.FunctionSpace]:
        coarse = (level.problem.geometry.space for level in self._levels)
        return [*super().spaces(), *coarse]

    def _block_options(self, role: Role) -> Options:
        if role is Role.POTENTIAL:
            return _CG | amg_options(PAPER_BOOMERAMG)
        return _GMRES | _SCHWARZ

    def _precondition_block(self, pc: PETSc.PC, field: int) -> None:
        if self._role(field) is Role.POTENTIAL:
            attach_amg(pc, self._problem.layout[field].function_space)


class GeometricMultigrid(Schwarz):
    """The preset "gmg". Its levels are the meshes that `mesh.refine` went through."""

    def __init__(self, problem: Problem, settings: Settings) -> None:
        require_mumps()
        super().__init__(problem, settings)
        concentrations = problem.layout.indices(Role.TRANSPORTED)
        finer = problem
        while finer.geometry.domain.coarser is not None:
            coarser_domain = finer.geometry.domain.coarser
            level = Level(finer, coarser_domain, problem.geometry.degree, concentrations)
            self._levels.append(level)
            finer = level.problem
        cycle = f"geometric multigrid on {len(self._levels) + 1} level(s)"
        self.description = self.description.replace("ASM-ILU", cycle)

    def _block_options(self, role: Role) -> Options:
        if role is Role.POTENTIAL:
            return super()._block_options(role)
        coarse = {
            "ksp_type": "preonly",
            "pc_type": "telescope",
            "pc_telescope_reduction_factor": reduction_factor(self._problem.mesh.comm.size),
            "pc_telescope_subcomm_type": "contiguous",
            **prefixed("telescope_", {"ksp_type": "preonly", **MUMPS}),
        }
        smoother = prefixed("mg_levels_", {"ksp_type": "richardson", **_SCHWARZ})
        return _GMRES | {"pc_type": "mg", **smoother, **prefixed("mg_coarse_", coarse)}

    def _precondition_block(self, pc: PETSc.PC, field: int) -> None:
        if self._role(field) is Role.POTENTIAL:
            super()._precondition_block(pc, field)
            return
        pc.setType("mg")
        pc.setMGLevels(len(self._levels) + 1)
        # PETSc would take a lone level for a smoother.
        pc.getMGCoarseSolve().setOptionsPrefix(pc.getOptionsPrefix() + "mg_coarse_")
        # PETSc numbers the levels from the coarsest.
        for index, level in enumerate(reversed(self._levels)):
            pc.getMGSmoother(index).setOperators(level.matrices[field])
            pc.setMGInterpolation(index + 1, level.transfer.prolongation)


class PMultigrid(Schwarz):
    """The preset "pmg". The Jacobian is matrix-free; what is assembled only preconditions."""

    role_order = Role.TRANSPORTED, Role.POTENTIAL

    def __init__(self, problem: Problem, settings: Settings) -> None:
        super().__init__(problem, settings)
        self._jacobian = matrix_free_jacobian(problem)
        self._linear_level = Level(
            problem, problem.geometry.domain, degree=1, fields=[self._guess_field]
        )
        self._levels = [self._linear_level]
        cycle = f"p-multigrid, then {amg_name()}"
        self.description = f"matrix-free FGMRES with fieldsplit; ASM-ILU; {cycle}"

    def _block_options(self, role: Role) -> Options:
        """The potential has two levels: Chebyshev smoothing, and a solve at degree 1."""
        if role is not Role.POTENTIAL:
            return super()._block_options(role)
        smoother = {"ksp_type": "chebyshev", "ksp_max_it": 4, "pc_type": "jacobi"}
        return _CG | {
            "pc_type": "mg",
            **prefixed("mg_levels_", smoother | {"ksp_norm_type": "unpreconditioned"}),
            **prefixed("mg_coarse_", {"ksp_type": "cg", "ksp_rtol": 1e-3, **amg_options({})}),
            # A coarse solver is otherwise set up to be applied once, with no norm to test.
            "mg_coarse_ksp_norm_type": "preconditioned",
        }

    def _precondition_block(self, pc: PETSc.PC, field: int) -> None:
        if self._role(field) is Role.POTENTIAL:
            level = self._linear_level
            make_two_level(pc, level.transfer.prolongation)
            pc.getMGCoarseSolve().setOperators(level.matrices[field])
            attach_amg(pc.getMGCoarseSolve().pc, level.problem.layout[field].function_space)

    def options(self) -> Options:
        from_jacobian = {"diag_use_amat": True, "off_diag_use_amat": True}
        return super().options() | prefixed("pc_fieldsplit_", from_jacobian)

    def whole_problem(self) -> NonlinearProblem:
        nonlinear = super().whole_problem()
        nonlinear.solver.setJacobian(None, self._jacobian, nonlinear.A)
        return nonlinear

    def guess_problem(self) -> NonlinearProblem:
        nonlinear = super().guess_problem()
        # The callback must not refer to `nonlinear`, whose SNES holds it.
        potential = nonlinear.u
        form = nonlinear.J
        level = self._linear_level

        def linearise(snes: PETSc.SNES, x: PETSc.Vec, A: PETSc.Mat, P: PETSc.Mat) -> None:
            assemble_jacobian(snes, x, P, P, potential, form, None, [])
            A.assemble()
            level.update()

        shell = self._jacobian.getNestSubMatrix(self._guess_field, self._guess_field)
        nonlinear.solver.setJacobian(linearise, shell, nonlinear.A)
        return nonlinear

    def _assembled_block(self, row: int, column: int) -> ufl.Form | None:
        """The form of a block of the Jacobian. Only the diagonal ones are assembled."""
        if row != column:
            return None
        block = self._problem.jacobian_block(row, row)
        if block and row == self._guess_field:
            # The potential's Jacobi smoother sees the cell integrals alone.
            return ufl.Form(block.integrals_by_type("cell"))
        return block
