"""FGMRES with a block-triangular preconditioner, made of one preconditioner for each block."""

from typing import Protocol

from dolfinx.fem.petsc import NonlinearProblem
from petsc4py import PETSc

from ..forms.cnp import CNPSystem
from ..forms.jit import Compiler
from .amg import ByContinuousSpace
from .linear import LinearSolver
from .options import CONCENTRATION, GUESS, POTENTIAL, Options, prefixed


class PotentialPreconditioner(Protocol):
    description: str

    def options(self) -> Options: ...

    def attach(self, pc: PETSc.PC) -> None: ...


class BlockTriangular(LinearSolver):
    """Subclasses give the solver of each block."""

    potential_first = True
    outer: Options
    potential_krylov: Options
    _potential: PotentialPreconditioner

    def __init__(self, system: CNPSystem, compiler: Compiler) -> None:
        super().__init__(system, compiler)
        self._counts: dict[str, list[int]] = {"potential": [], "concentration": []}

    def options(self) -> Options:
        potential = self.potential_krylov | self._potential.options()
        return {
            "ksp_type": "fgmres",
            "pc_type": "fieldsplit",
            "pc_fieldsplit_type": "multiplicative",
            **self.outer,
            **prefixed(POTENTIAL, potential),
            **prefixed(CONCENTRATION, self._concentration_options()),
            **prefixed(GUESS, potential | {"ksp_rtol": 1e-2, "ksp_max_it": 500}),
        }

    def guess_problem(self) -> NonlinearProblem:
        problem = super().guess_problem()
        self._potential.attach(problem.solver.ksp.pc)
        return problem

    def problem(self) -> NonlinearProblem:
        problem = super().problem()
        rows = problem.A.getNestISs()[0]
        order = [*range(len(rows))] if self.potential_first else [*range(1, len(rows)), 0]
        # Concentrations share one name, and so one prefix, whatever the species are called.
        names = ["concentration" if block else "potential" for block in order]
        pc = problem.solver.ksp.pc
        pc.setType("fieldsplit")
        pc.setFieldSplitIS(*zip(names, (rows[block] for block in order), strict=True))
        for block, name, ksp in zip(order, names, pc.getFieldSplitSubKSP(), strict=True):
            ksp.setPostSolve(_count, args=(self._counts[name],))
            if block:
                self._attach_concentration(ksp.pc, block)
            else:
                self._potential.attach(ksp.pc)
        return problem

    def inner_iterations(self) -> dict[str, float]:
        return {name: sum(counts) / len(counts) for name, counts in self._counts.items() if counts}

    def _concentration_options(self) -> Options:
        raise NotImplementedError

    def _attach_concentration(self, pc: PETSc.PC, block: int) -> None:
        """Give the preconditioner what options cannot."""


class Auto(BlockTriangular):
    def __init__(self, system: CNPSystem, compiler: Compiler) -> None:
        super().__init__(system, compiler)
        self._inner: Options = {"ksp_type": "gmres", "ksp_pc_side": "right", "ksp_rtol": 1e-1}
        self.outer = {"ksp_rtol": 5e-3, "ksp_gmres_restart": 100, "ksp_max_it": 300}
        self.potential_krylov = self._inner | {"ksp_max_it": 30}
        self._potential = ByContinuousSpace(system.space, "richardson")
        self.description = f"FGMRES with fieldsplit; ILU; {self._potential.description}"

    def _concentration_options(self) -> Options:
        return self._inner | {"ksp_max_it": 200, "pc_type": "bjacobi", "sub_pc_type": "ilu"}


def _count(ksp: PETSc.KSP, _rhs: PETSc.Vec, _solution: PETSc.Vec, counts: list[int]) -> None:
    counts.append(ksp.getIterationNumber())
