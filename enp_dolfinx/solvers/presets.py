"""The linear solvers that a preset stands for."""

from typing import Protocol

from dolfinx.fem.petsc import NonlinearProblem
from petsc4py import PETSc

from ..errors import InputError
from ..forms.cnp import CNPSystem
from .amg import PotentialMultigrid
from .options import CONCENTRATION, GUESS, POTENTIAL, Options, prefixed

# Factorising a 2D problem stays cheaper than iterating up to about this many unknowns.
_LARGEST_DIRECT_2D = 1_000_000


class LinearSolver(Protocol):
    description: str

    def options(self) -> Options:
        """For the whole system, and under GUESS for the potential alone."""

    def attach_to_guess(self, problem: NonlinearProblem) -> None: ...

    def attach(self, problem: NonlinearProblem) -> None: ...


def is_direct(preset: str, dimension: int, unknowns: int) -> bool:
    small = dimension == 1 or (dimension == 2 and unknowns <= _LARGEST_DIRECT_2D)
    return preset == "direct" or (small and has_mumps())


def has_mumps() -> bool:
    return bool(PETSc.Sys.hasExternalPackage("mumps"))


def choose_linear_solver(system: CNPSystem) -> LinearSolver:
    unknowns = len(system.unknowns) * system.space.dofmap.index_map.size_global
    if is_direct(system.case.solver.preset, system.domain.dimension, unknowns):
        return Direct()
    return BlockTriangular(system)


class Direct:
    description = "MUMPS"

    def __init__(self) -> None:
        if not has_mumps():
            raise InputError('this PETSc has no MUMPS. Use "auto".', "solver.preset")

    def options(self) -> Options:
        options = {
            "ksp_type": "preonly",
            "pc_type": "lu",
            "pc_factor_mat_solver_type": "mumps",
            "mat_mumps_icntl_14": 100,  # room for the fill that pivoting adds, in per cent
        }
        return {**options, **prefixed(GUESS, options)}

    def attach_to_guess(self, problem: NonlinearProblem) -> None:
        pass

    def attach(self, problem: NonlinearProblem) -> None:
        pass


class BlockTriangular:
    """FGMRES, preconditioned by inexact solves for the potential and then each concentration."""

    def __init__(self, system: CNPSystem) -> None:
        self._multigrid = PotentialMultigrid(system.space)
        self.description = f"FGMRES with fieldsplit; {self._multigrid.description}"

    def options(self) -> Options:
        inner = {"ksp_type": "gmres", "ksp_pc_side": "right", "ksp_rtol": 1e-1}
        potential = {**inner, "ksp_max_it": 30, **self._multigrid.options()}
        concentration = {**inner, "ksp_max_it": 200, "pc_type": "bjacobi", "sub_pc_type": "ilu"}
        return {
            "ksp_type": "fgmres",
            "ksp_rtol": 5e-3,
            "ksp_gmres_restart": 100,
            "ksp_max_it": 300,
            "pc_type": "fieldsplit",
            "pc_fieldsplit_type": "multiplicative",
            **prefixed(POTENTIAL, potential),
            **prefixed(CONCENTRATION, concentration),
            **prefixed(GUESS, {**potential, "ksp_rtol": 1e-2, "ksp_max_it": 200}),
        }

    def attach_to_guess(self, problem: NonlinearProblem) -> None:
        self._multigrid.attach(problem.solver.ksp.pc)

    def attach(self, problem: NonlinearProblem) -> None:
        pc = problem.solver.ksp.pc
        pc.setType("fieldsplit")
        potential, *concentrations = problem.A.getNestISs()[0]
        splits = [("concentration", rows) for rows in concentrations]
        pc.setFieldSplitIS(("potential", potential), *splits)
        self._multigrid.attach(pc.getFieldSplitSubKSP()[0].pc)
