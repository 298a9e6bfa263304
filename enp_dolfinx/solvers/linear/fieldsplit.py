"""FGMRES with a block-triangular preconditioner, made of one preconditioner for each block."""

from collections.abc import Sequence

import numpy as np
from dolfinx.fem.petsc import NonlinearProblem
from petsc4py import PETSc

from ...fem.jit import Compiler
from ...physics.system import CNPSystem
from ..options import CONCENTRATION, GUESS, POTENTIAL, Options, prefixed
from .base import LinearSolver


class BlockTriangular(LinearSolver):
    """Subclasses give the solver of each block. Block 0 is the potential's, and `_groups` has the
    unknowns in each."""

    potential_first = True
    outer: Options

    def __init__(self, system: CNPSystem, compiler: Compiler) -> None:
        super().__init__(system, compiler)
        self._groups: Sequence[Sequence[int]] = [[i] for i in range(len(system.unknowns))]
        self._counts: dict[str, list[int]] = {"potential": [], "concentration": []}

    def options(self) -> Options:
        potential = self._block_options(0)
        return {
            "ksp_type": "fgmres",
            "pc_type": "fieldsplit",
            "pc_fieldsplit_type": "multiplicative",
            **self.outer,
            **prefixed(POTENTIAL, potential),
            **prefixed(CONCENTRATION, self._block_options(1)),
            **prefixed(GUESS, potential | {"ksp_rtol": 1e-2, "ksp_max_it": 500}),
        }

    def guess_problem(self) -> NonlinearProblem:
        problem = super().guess_problem()
        self._attach(problem.solver.ksp.pc, 0)
        return problem

    def problem(self) -> NonlinearProblem:
        problem = super().problem()
        fields = problem.solver.getJacobian()[1].getNestISs()[0]
        rows = [_joined([fields[field] for field in group]) for group in self._groups]
        order = [*range(len(rows))] if self.potential_first else [*range(1, len(rows)), 0]
        # Concentrations share one name, and so one prefix, whatever the species are called.
        names = ["concentration" if block else "potential" for block in order]
        pc = problem.solver.ksp.pc
        pc.setType("fieldsplit")
        pc.setFieldSplitIS(*zip(names, (rows[block] for block in order), strict=True))
        for block, name, ksp in zip(order, names, pc.getFieldSplitSubKSP(), strict=True):
            ksp.setPostSolve(_count, args=(self._counts[name],))
            self._attach(ksp.pc, block)
        return problem

    def inner_iterations(self) -> dict[str, float]:
        return {name: sum(counts) / len(counts) for name, counts in self._counts.items() if counts}

    def _block_options(self, block: int) -> Options:
        """All concentrations take those of block 1."""
        raise NotImplementedError

    def _attach(self, pc: PETSc.PC, block: int) -> None:
        """Give a block's preconditioner what options cannot."""
        raise NotImplementedError


def _joined(parts: Sequence[PETSc.IS]) -> PETSc.IS:
    if len(parts) == 1:
        return parts[0]
    indices = np.concatenate([part.indices for part in parts])
    return PETSc.IS().createGeneral(indices, parts[0].comm)


def _count(ksp: PETSc.KSP, _rhs: PETSc.Vec, _solution: PETSc.Vec, counts: list[int]) -> None:
    counts.append(ksp.getIterationNumber())
