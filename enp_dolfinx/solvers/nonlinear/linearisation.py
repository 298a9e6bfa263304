"""The equations linearised about a solution, for its derivatives and its error.

A vector here has the owned values of each field in turn, and then the scalar unknowns, which every
rank holds. Every method is collective.
"""

import contextlib
import math
from collections.abc import Callable, Collection, Iterator

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from ...control import CONTROL
from ...meshing.arrays import Floats
from ...parallel import global_sum
from ...problem.base import Problem
from ...problem.constraints import Border
from ...problem.layout import State
from ...problem.parameters import SHIFT
from ..linear.base import Direct, LinearSolver, fill, values_of
from ..linear.iterative import Iterative
from ..linear.presets import choose_linear_solver, may_be_direct
from ..linear.tridiagonal import Tridiagonal
from ..options import Settings
from .newton import Newton


class UnsolvedError(Exception):
    """The linearised equations could not be solved."""


def can_transpose(linear: LinearSolver) -> bool:
    return isinstance(linear, Direct | Iterative | Tridiagonal)


class Linearisation:
    """It uses the solver of `newton`, and so shares its set-up."""

    def __init__(self, newton: Newton) -> None:
        self.problem, self._newton = newton.problem, newton
        self._comm = newton.problem.mesh.comm
        self.field_size = sum(unknown.owned for unknown in self.problem.layout)
        self.size = self.field_size + self.problem.constraints.size
        with newton.options():
            _ = newton.nonlinear  # which has the solver freed when all ranks are done with it
            self._fields = newton.fields_problem
        self._given, self._found = self._fields.b.duplicate(), self._fields.b.duplicate()
        self._border: Border | None = None
        self._responses: dict[bool, Floats] = {}
        self._is_shifted = False

    @staticmethod
    def of(
        problem: Problem, prefers_direct: bool = False, is_rough: bool = False
    ) -> "Linearisation":
        """With a solver of its own."""
        is_direct = prefers_direct and may_be_direct(problem, Settings())
        settings = Settings("direct" if is_direct else "auto", is_rough=is_rough)
        linear = choose_linear_solver(problem, settings)
        if not can_transpose(linear):
            linear = Direct(problem, settings)
        return Linearisation(Newton(problem, settings, linear))

    @property
    def linear(self) -> LinearSolver:
        return self._newton.linear

    @property
    def is_direct(self) -> bool:
        return not isinstance(self.linear, Iterative)

    def dot(self, first: Floats, second: Floats) -> float:
        split = self.field_size
        fields = self._comm.allreduce(float(first[:split] @ second[:split]))
        return float(fields + first[split:] @ second[split:])

    def as_change(self, x: Floats) -> State:
        """The vector as a change of the state, with the values of ghost nodes too."""
        layout = self.problem.layout
        kept = layout.values
        parts = np.split(x, np.cumsum([unknown.owned for unknown in layout]))
        for unknown, part in zip(layout, parts, strict=False):
            unknown.x.array[: unknown.owned] = part
            unknown.x.scatter_forward()
        change = State(layout, layout.values, 0.0, parts[-1])
        layout.values = kept
        return change

    def residual(self) -> Floats:
        """In the problem's present state."""
        constraints = self.problem.constraints
        self._load_state()
        self._fields.solver.computeFunction(self._fields.x, self._found)
        fields = values_of(self._found)
        if not constraints.size:
            return fields
        return np.concatenate([fields + constraints.sources(), constraints.residual()])

    def update(self) -> None:
        """Linearise about the problem's present state."""
        constraints = self.problem.constraints
        self._is_shifted = constraints.size > len(constraints.terminals)
        self._linearise(CONTROL.shift)
        self._border = constraints.border() if constraints.size else None
        self._responses = {}

    def multiply(self, x: Floats, is_transposed: bool = False) -> Floats:
        fields, scalars = np.split(x, [self.field_size])
        product = self._multiply_fields(fields, is_transposed)
        if self._border is None:
            return product
        rows, columns, corner = self._oriented_border(is_transposed)
        of_scalars = global_sum(self._comm, rows @ fields) + corner @ scalars
        return np.concatenate([product + scalars @ columns, of_scalars])

    def solve(self, b: Floats, accuracy: float, is_transposed: bool = False) -> Floats:
        """To about that relative accuracy in the solution.

        Fast kinetics put nearly all of a residual into a few rows, so its size says little. Rounds
        follow each other until one hardly changes the solution. A direct solver needs a second too:
        a fast electrode's current is a small difference, which magnifies round-off.
        """
        rtol = max(accuracy, CONTROL.round_tolerance)
        x = self._solve_roughly(b, rtol, is_transposed)
        last_change = 1.0
        for _ in range(CONTROL.most_rounds):
            with self._unshifted():
                residual = b - self.multiply(x, is_transposed)
            update = self._solve_roughly(residual, rtol, is_transposed)
            x += update
            change = self._largest(update) / (self._largest(x) or 1)
            if change * min(change / last_change, 1) <= accuracy:
                return x
            last_change = change
        raise UnsolvedError

    def solve_fields(self, b: Floats, rtol: float, is_transposed: bool = False) -> Floats:
        """One round with the scalar unknowns held. Its vectors have the fields alone."""
        fill(self._given, b)
        with self._newton.options():
            snes = self._fields.solver
            is_solved = self.linear.solve(snes, self._given, self._found, rtol, is_transposed)
        # An iteration that has run out may still have gained, which the next round shows.
        if not math.isfinite(self._found.norm()) or (self.is_direct and not is_solved):
            snes.ksp.pc.setFailedReason(PETSc.PC.FailedReason.NOERROR)
            raise UnsolvedError
        return values_of(self._found)

    def solver_for(self, fields: Collection[int]) -> Callable[[Floats, float], Floats]:
        """Like `solve_fields`, but it holds the other fields too where that saves work. In a
        supported electrolyte, one reactant often has all of the error."""
        linear = self.linear
        if not (
            isinstance(linear, Iterative) and (block := linear.block_of_concentrations(fields))
        ):
            return self.solve_fields

        def solve_block(b: Floats, _rtol: float) -> Floats:
            with self._newton.options():
                return linear.solve_block(block, b)

        return solve_block

    def _solve_roughly(self, b: Floats, rtol: float, is_transposed: bool) -> Floats:
        """Eliminates the scalars, as Newton's steps do."""
        of_fields, of_scalars = np.split(b, [self.field_size])
        fields = self.solve_fields(of_fields, rtol, is_transposed)
        if self._border is None:
            return fields
        if is_transposed not in self._responses:
            self._responses[is_transposed] = self._respond(rtol, is_transposed)
        responses = self._responses[is_transposed]
        rows, _, corner = self._oriented_border(is_transposed)
        schur = corner - global_sum(self._comm, rows @ responses.T)
        try:
            scalars = np.linalg.solve(schur, of_scalars - global_sum(self._comm, rows @ fields))
        except np.linalg.LinAlgError:
            raise UnsolvedError from None
        return np.concatenate([fields - scalars @ responses, scalars])

    def _respond(self, rtol: float, is_transposed: bool) -> Floats:
        """How the fields respond to each scalar. Near the limiting current, the Schur complement is
        a small difference, so each response is improved until that has settled."""
        rows, columns, corner = self._oriented_border(is_transposed)
        responses = np.zeros_like(columns)
        for response, column, schur in zip(responses, columns, corner.T, strict=True):
            residual = column
            for _ in range(CONTROL.most_rounds):
                update = self.solve_fields(residual, rtol, is_transposed)
                response += update
                change = global_sum(self._comm, rows @ update)
                schur = schur - change
                allowed = CONTROL.settled_response * np.linalg.norm(schur)
                if self.is_direct or (residual is not column and np.linalg.norm(change) <= allowed):
                    break
                residual = column - self._multiply_fields(response, is_transposed)
        return responses

    def _oriented_border(self, is_transposed: bool) -> tuple[Floats, Floats, Floats]:
        """Its rows, its columns and its corner."""
        border = self._border
        assert border is not None
        if is_transposed:
            return border.columns, border.rows, border.corner.T
        return border.rows, border.columns, border.corner

    def _multiply_fields(self, x: Floats, is_transposed: bool) -> Floats:
        fill(self._given, x)
        self.linear.multiply(self._fields.solver, self._given, self._found, is_transposed)
        return values_of(self._found)

    @contextlib.contextmanager
    def _unshifted(self) -> Iterator[None]:
        """The solver needs the shift, but products inside this block are without it."""
        if self._is_shifted:
            self._linearise(0)
        yield
        if self._is_shifted:
            self._linearise(CONTROL.shift)

    def _linearise(self, shift: float) -> None:
        snes = self._fields.solver
        A, P, _ = snes.getJacobian()
        self._load_state()
        with self.problem.parameters.at(SHIFT, shift), self._newton.options():
            self.linear.linearise(snes, self._fields.x, A, P)
        snes.ksp.setOperators(A, P)

    def _load_state(self) -> None:
        fill(self._fields.x, self.problem.layout.owned_values)

    def _largest(self, x: Floats) -> float:
        return float(self._comm.allreduce(np.abs(x).max(initial=0), MPI.MAX))
