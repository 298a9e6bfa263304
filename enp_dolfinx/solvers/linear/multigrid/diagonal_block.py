"""A diagonal block of the Jacobian, of one field or of several, as its preconditioner reads it."""

import functools
from collections.abc import Sequence

import numpy as np
from petsc4py import PETSc

from ....kernels.gauss_seidel import LineGaussSeidel, Part
from ....kernels.pointwise import Block
from ....meshing.arrays import Floats
from ....problem.base import Problem
from ....problem.unknown import Role
from ..kernel_problem import Fields, KernelJacobian


class DiagonalBlock:
    """The Jacobian's rows and columns of some `fields`. Make it once the Jacobian has been
    evaluated.

    A part is how one of these fields enters the equation of one. Its place is the pair of their
    positions in `fields`.

    Attributes:
        is_lone_potential: Whether it is a potential on its own, and so nearly symmetric.
        is_for_schur: Whether it stands in for its Schur complement. That does not apply to a block
            that has a potential together with other fields.
        diffusion_signs: The sign of the diffusion in each part that has any.
        guide_place: The part that decides which cells make lines, and which nodes are merged.
        advected_place: The part whose advection puts the lines in order.
        is_at_jump: For each owned node, whether its cell is beside a facet at which the fields
            jump.
    """

    def __init__(self, problem: Problem, jacobian: KernelJacobian, fields: Fields) -> None:
        self.fields = fields
        self._jacobian = jacobian
        operator = jacobian.operator
        unknowns = [problem.layout[field] for field in fields]
        self.roles = [unknown.role for unknown in unknowns]
        self.reacts = any(unknown.reacts for unknown in unknowns)
        self.is_lone_potential = self.roles == [Role.POTENTIAL]
        self.is_for_schur = self.is_lone_potential or Role.POTENTIAL not in self.roles
        self.matrix = jacobian.shell(fields, fields, self.is_for_schur)
        self._has_reactions = [bool(problem.equation_of(field).reactions) for field in fields]
        self.is_at_jump = problem.nodes_at_jumps()

        positions = range(len(fields))
        self._places = [(i, j) for i in positions for j in positions]
        self.diffusion_signs = {}
        for i, j in self._places:
            sign = operator.diffusion_sign((fields[i], fields[j]))
            if sign:
                self.diffusion_signs[i, j] = sign

        guide = self._preferably_unreactive(positions)
        transported = [i for i in positions if self.roles[i] is Role.TRANSPORTED]
        advected = self._preferably_unreactive(transported) if transported else guide
        self.guide_place = guide, guide
        self.advected_place = advected, advected
        other_links = [place for place in self.diffusion_signs if place != self.guide_place]
        self.smoother = LineGaussSeidel(
            operator.neighbours, operator.cell, problem.compiler, [self.guide_place, *other_links]
        )

    def _preferably_unreactive(self, positions: Sequence[int]) -> int:
        """The first of these positions whose equation has no reactions, or else the first."""
        return min(positions, key=lambda position: self._has_reactions[position])

    @functools.cached_property
    def _transposed_matrix(self) -> PETSc.Mat:
        return self._jacobian.transposed().shell(self.fields, self.fields, self.is_for_schur)

    def oriented_matrix(self, is_transposed: bool) -> PETSc.Mat:
        return self._transposed_matrix if is_transposed else self.matrix

    def parts(self) -> dict[Block, Part]:
        """Each part by its place, at the Jacobian's present state."""
        parts = {}
        for i, j in self._places:
            sign = self.diffusion_signs.get((i, j), 1)
            block = self.fields[i], self.fields[j]
            source = self._jacobian.block_view(block, sign, self.is_for_schur)
            parts[i, j] = Part(sign, self.is_penalised((i, j)), source)
        return parts

    def is_penalised(self, place: Block) -> bool:
        """Whether a part ties the cells together: it diffuses, between fields of one role."""
        i, j = place
        return place in self.diffusion_signs and self.roles[i] is self.roles[j]

    def row_sums(self) -> dict[Block, Floats]:
        """The row sums of each part, by owned node. They hold its boundaries and its sinks, but
        none that would feed on itself."""
        field_count = len(self.fields)
        owned_nodes, _ = self._jacobian.sizes
        ones = np.ones(owned_nodes)
        sums = np.empty((field_count, field_count, owned_nodes))
        for j, column in enumerate(self.fields):
            sums_by_row = dict(zip(self.fields, sums[:, j], strict=True))
            self._jacobian.multiply(column, ones, sums_by_row, for_schur=self.is_for_schur)
            for row, part_sums in sums_by_row.items():
                self.smoother.lump_sinks(self._jacobian.block_view((row, column)), part_sums)
        self._remove_self_feeding(sums)
        return {place: sums[place] for place in self._places}

    def _remove_self_feeding(self, sums: Floats) -> None:
        """Mend the row sums by which a field would make more of itself. `sums` is by the positions
        of the row's field and of the column's, and by node."""
        field_count = len(self.fields)
        for i in range(field_count):
            if field_count > 1 and self._has_reactions[i]:
                # The whole row changes its sign at such a node.
                sums[i] *= np.where(sums[i, i] < 0, -1, 1)
                continue
            for j in range(field_count):
                if self.is_penalised((i, j)):
                    is_source = self.diffusion_signs[i, j] * sums[i, j] < 0
                    # Where a field jumps, what one side loses is the other's gain, and has to stay.
                    sums[i, j, is_source & ~self.is_at_jump] = 0
