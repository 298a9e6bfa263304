"""Newton's method in C, for the time steps of a 1D problem on one rank.

It has none of the safeguards of `Newton`. It gives up wherever those might be needed.
"""

import functools
from collections.abc import Iterable, Iterator

import numpy as np
import ufl
from dolfinx.mesh import exterior_facet_indices

from ...kernels.compiling import Record, build_kernels, c_constants, c_files, c_struct
from ...kernels.facet_sums import Targets, facet_sum, scattered, views_of
from ...kernels.operator import Operator
from ...kernels.pointwise import Block
from ...kernels.scalars import UnsupportedError
from ...meshing.arrays import Floats, Integers
from ...meshing.mapping import cells_behind
from ...problem.base import Problem
from ..linear.tridiagonal import Tridiagonal

_MAX_STEPS = 12


class CompiledNewton:
    """Making it raises UnsupportedError if the problem is of a kind that it cannot take.

    Attributes:
        residuals: The norm at each iterate of the last solve, but for the solution.
    """

    def __init__(self, problem: Problem, linear: Tridiagonal) -> None:
        constraints = problem.constraints
        if constraints.size > len(constraints.terminals):
            raise UnsupportedError("a prescribed mean")
        self._problem = problem
        self._operator: Operator = linear.operator
        layout = problem.layout
        self._nodes = problem.geometry.owned_nodes
        self._size = len(layout) * self._nodes
        self._cell_nodes = problem.geometry.space.dofmap.list
        self._vital_weights = np.zeros(len(layout))
        self._vital_offsets = np.zeros(self._nodes)
        self._volts = np.zeros(1)
        self._norms = np.zeros(_MAX_STEPS)
        self.residuals: list[float] = []
        self.follow_numbers()

        boundary_jacobian, entries = self._boundary_jacobian()
        residual = np.zeros((len(layout), self._nodes))
        record = c_struct(
            field_count=len(layout),
            nodes=self._nodes,
            fields=Record(*(unknown.x.array for unknown in layout)),
            is_positive=np.array([unknown.is_positive for unknown in layout], np.int64),
            vital_weights=self._vital_weights,
            vital_offsets=self._vital_offsets,
            kernels=self._kernels(linear, entries),
            boundary_residual=self._boundary_residual(),
            boundary_jacobian=boundary_jacobian,
            circuit=self._circuit(),
            residual=residual,
            residual_by_field=Record(*residual),
            step=np.zeros(self._size + constraints.size),
            first_vital_sums=np.zeros(self._nodes),
            residual_norms=self._norms,
        )
        source = c_constants(MAX_STEPS=_MAX_STEPS) + c_files("common.h", "newton.c")
        (library,) = build_kernels([source], problem.compiler)
        self._solve = library.bound("solve", record)

    def follow_numbers(self) -> None:
        """Take on the scales of the problem's present case."""
        self._vital_weights[:], self._vital_offsets[:] = self._problem.vital_sum()
        self._volts[0] = self._problem.layout.potential_scale

    def solve(self) -> bool:
        """Iterate from the problem's present state, and return whether that gave the solution."""
        steps = self._solve()
        self.residuals = self._norms[:steps].tolist()
        return steps > 0

    def _kernels(self, linear: Tridiagonal, entries: dict[Block, Record]) -> Record:
        """Return the struct `Kernels`. Its Jacobian has these `entries` on the boundary."""
        evaluation = self._operator.evaluation
        line, sweeper = linear.line_with(entries)
        return c_struct(
            residual=evaluation.library.address_of("residual"),
            linearise=evaluation.library.address_of("linearise"),
            factorise=line.library.address_of("factorise"),
            sweep=line.library.address_of("sweep"),
            state=evaluation.state,
            blocks=evaluation.blocks,
            sweeper=sweeper.record,
            parts=sweeper.parts,
            positions=sweeper.position_of_cell,
            constants=scattered(evaluation.constant_views),
            gathered_constants=evaluation.gathered_constants,
        )

    def _boundary_residual(self) -> Record:
        field_starts = self._nodes * np.arange(len(self._problem.layout))

        def targets(cell: int) -> Integers:
            return np.add.outer(self._cell_nodes[cell], field_starts)

        form = self._operator.boundary_terms.residual_form
        terms = [] if form is None else [(form, targets)]
        return self._sum(terms, np.zeros(self._size))

    def _boundary_jacobian(self) -> tuple[Record, dict[Block, Record]]:
        """Return the sum that assembles the boundary's part of the Jacobian, and the struct
        `SparseEntries` in which each block then has that part."""
        boundary = self._operator.boundary_terms
        mesh = self._problem.mesh
        behind, _ = cells_behind(mesh, exterior_facet_indices(mesh.topology))
        cells = sorted(set(behind.tolist()), key=lambda cell: self._cell_nodes[cell, 0])
        nodes = self._cell_nodes[cells]
        per_cell = nodes.shape[1]
        blocks = sorted(boundary.blocks)
        values = np.zeros((len(blocks), len(cells), per_cell, per_cell))
        places = np.arange(values.size).reshape(values.shape)
        rows = np.repeat(nodes, per_cell)
        columns = np.tile(nodes, per_cell)
        entries = {
            block: c_struct(count=rows.size, rows=rows, columns=columns, values=of_block)
            for block, of_block in zip(blocks, values, strict=True)
        }

        def targets(tile: Block, cell: int) -> Integers:
            width = boundary.tile_width
            in_tile = np.full((per_cell, width, per_cell, width), -1)
            for index, (row, column) in enumerate(blocks):
                if boundary.tile_of((row, column)) == tile:
                    in_tile[:, row % width, :, column % width] = places[index, cells.index(cell)]
            return in_tile

        terms = [
            (form, functools.partial(targets, tile)) for tile, form in boundary.tile_forms.items()
        ]
        return self._sum(terms, values), entries

    def _circuit(self) -> Record:
        constraints = self._problem.constraints
        count = len(constraints.terminals)
        form, places = constraints.current_form()
        currents = [] if form is None else [(form, lambda _cell: places)]
        return c_struct(
            count=count,
            potentials=Record(*views_of(terminal.potential for terminal in constraints.terminals)),
            given=scattered(views_of(t.given_current for t in constraints.terminals)),
            currents=self._sum(currents, np.zeros(2 * count)),
            rows=self._border_sum(constraints.row_forms),
            columns=self._border_sum(constraints.column_forms),
            volts=self._volts,
            responses=np.zeros((count, self._size)),
            schur=np.zeros((count, count + 1)),
        )

    def _border_sum(self, forms: list[list[ufl.Form | None]]) -> Record:
        """Return the sum that assembles linear forms, which are by terminal and field."""

        def targets(start: int, cell: int) -> Integers:
            return np.asarray(start + self._cell_nodes[cell])

        def terms() -> Iterator[tuple[ufl.Form, Targets]]:
            for terminal, by_field in enumerate(forms):
                for field, form in enumerate(by_field):
                    if form is not None:
                        start = terminal * self._size + field * self._nodes
                        yield form, functools.partial(targets, start)

        return self._sum(terms(), np.zeros((len(forms), self._size)))

    def _sum(self, terms: Iterable[tuple[ufl.Form, Targets]], values: Floats) -> Record:
        return facet_sum(terms, values, self._problem.compiler)
