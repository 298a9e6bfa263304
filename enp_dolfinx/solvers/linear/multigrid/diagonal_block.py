"""A diagonal block of the Jacobian, of one field or of several, as its preconditioner reads it."""

import functools

import numpy as np
from petsc4py import PETSc

from ....kernels.gauss_seidel import LineGaussSeidel, Part
from ....kernels.pointwise import Block
from ....meshing.arrays import Floats
from ....problem.base import Problem
from ....problem.unknown import Role
from ..kernel_problem import Fields, KernelJacobian


class DiagonalBlock:
    """Its parts are numbered by the places of their fields in `fields`. A potential on its own
    stands in for its Schur complement. Make it once the Jacobian has been evaluated.

    Attributes:
        signs: That of the diffusion in each part that has any.
        lead: The part that decides which cells make lines, and which nodes are merged.
        carried: The part that puts the lines in order.
        at_jumps: The owned nodes of the cells beside the facets at which the fields jump.
    """

    def __init__(self, problem: Problem, jacobian: KernelJacobian, fields: Fields) -> None:
        self.fields, self._jacobian, operator = fields, jacobian, jacobian.operator
        unknowns = [problem.layout[field] for field in fields]
        self.roles, self.reacts = [u.role for u in unknowns], any(u.reacts for u in unknowns)
        self.is_for_schur = self.roles == [Role.POTENTIAL]
        self.matrix = jacobian.shell(fields, fields, self.is_for_schur)
        self._has_reactions = [bool(problem.equation_of(field).reactions) for field in fields]
        self.at_jumps = problem.nodes_at_jumps()
        self._places = [(i, j) for i in range(len(fields)) for j in range(len(fields))]
        signs = {(i, j): operator.diffusion_sign((fields[i], fields[j])) for i, j in self._places}
        self.signs = {place: sign for place, sign in signs.items() if sign}
        self.lead = (first := int(np.argmin(self._has_reactions)), first)
        moving = (i for i, role in enumerate(self.roles) if role is Role.TRANSPORTED)
        self.carried = (min(moving, key=self._has_reactions.__getitem__, default=first),) * 2
        links = [self.lead, *(place for place in self.signs if place != self.lead)]
        self.smoother = LineGaussSeidel(operator.neighbours, operator.cell, problem.compiler, links)

    @functools.cached_property
    def transposed_matrix(self) -> PETSc.Mat:
        return self._jacobian.transposed().shell(self.fields, self.fields, self.is_for_schur)

    def parts(self) -> dict[Block, Part]:
        """At the Jacobian's present state."""
        parts = {}
        for i, j in self._places:
            sign, block = self.signs.get((i, j), 1), (self.fields[i], self.fields[j])
            source = self._jacobian.block_view(block, sign, self.is_for_schur)
            parts[i, j] = Part(sign, self.is_penalised((i, j)), source)
        return parts

    def is_penalised(self, place: Block) -> bool:
        return place in self.signs and self.roles[place[0]] is self.roles[place[1]]

    def row_sums(self) -> dict[Block, Floats]:
        """Those of each part. They hold its boundaries and its sinks, but none that would feed on
        itself. Where a field jumps, what one side loses is the other's gain, and has to stay."""
        count, ones = len(self.fields), np.ones(self._jacobian.sizes[0])
        sums = np.empty((count, count, len(ones)))
        for j, column in enumerate(self.fields):
            out = dict(zip(self.fields, sums[:, j], strict=True))
            self._jacobian.multiply(column, ones, out, for_schur=self.is_for_schur)
            for row, own in out.items():
                self.smoother.lump_sinks(self._jacobian.block_view((row, column)), own)
        for i in range(count):
            if count > 1 and self._has_reactions[i]:
                sums[i] *= np.where(sums[i, i] < 0, -1, 1)
                continue
            for j in (j for j in range(count) if self.is_penalised((i, j))):
                sums[i, j, (self.signs[i, j] * sums[i, j] < 0) & ~self.at_jumps] = 0
        return {place: sums[place] for place in self._places}
