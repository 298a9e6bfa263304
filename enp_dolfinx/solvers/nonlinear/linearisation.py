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
from ..linear.base import Direct, LinearSolver
from ..linear.iterative import Iterative
from ..linear.presets import choose_linear_solver, may_be_direct
from ..linear.tridiagonal import Tridiagonal
from ..linear.vectors import fill, values_of
from ..options import Settings
from .newton import Newton


class UnsolvedError(Exception):
    """The linearised equations could not be solved."""


def can_transpose(linear: LinearSolver) -> bool:
    return isinstance(linear, Direct | Iterative | Tridiagonal)


class Linearisation:
    """Multiplies and solves with the Jacobian or its transpose. It uses the linear solver of
    `newton`, and so shares its set-up.

    Attributes:
        field_size: How many entries of a vector belong to the fields, on this rank.
        size: The length of a vector, with the scalars.
    """

    def __init__(self, newton: Newton) -> None:
        self.problem = newton.problem
        self._newton = newton
        self._comm = newton.problem.mesh.comm
        self.field_size = sum(unknown.owned for unknown in self.problem.layout)
        self.size = self.field_size + self.problem.constraints.size
        with newton.options():
            _ = newton.nonlinear  # making it has the solver freed when all ranks are done with it
            self._fields_problem = newton.fields_problem
        self._input = self._fields_problem.b.duplicate()
        self._output = self._fields_problem.b.duplicate()
        self._border: Border | None = None
        self._responses: dict[bool, Floats] = {}  # by whether they are for the transpose
        self._is_shifted = False

    @staticmethod
    def of(
        problem: Problem, prefers_direct: bool = False, prefers_cheap_setup: bool = False
    ) -> "Linearisation":
        """A linearisation with a linear solver of its own. One that `prefers_cheap_setup` is set up
        cheaply, for a few iterations."""
        is_direct = prefers_direct and may_be_direct(problem, Settings())
        settings = Settings(
            "direct" if is_direct else "auto", prefers_cheap_setup=prefers_cheap_setup
        )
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
        """The inner product over all ranks, in which the scalars count once."""
        first_fields, first_scalars = self._split(first)
        second_fields, second_scalars = self._split(second)
        of_fields = self._comm.allreduce(float(first_fields @ second_fields))
        return float(of_fields + first_scalars @ second_scalars)

    def as_change(self, x: Floats) -> State:
        """The vector as a change of the state, with the values of ghost nodes too."""
        layout = self.problem.layout
        *fields, scalars = np.split(x, np.cumsum([unknown.owned for unknown in layout]))
        # The unknowns' own Functions are borrowed to fetch the ghosts' values.
        saved_values = layout.values
        for unknown, owned_values in zip(layout, fields, strict=True):
            unknown.x.array[: unknown.owned] = owned_values
            unknown.x.scatter_forward()
        change = State(layout, layout.values, 0.0, scalars)
        layout.values = saved_values
        return change

    def residual(self) -> Floats:
        """The residual in the problem's present state."""
        constraints = self.problem.constraints
        self._load_state()
        self._fields_problem.solver.computeFunction(self._fields_problem.x, self._output)
        of_fields = values_of(self._output)
        if not constraints.size:
            return of_fields
        return np.concatenate([of_fields + constraints.sources(), constraints.residual()])

    def update(self) -> None:
        """Linearise about the problem's present state."""
        constraints = self.problem.constraints
        # The shift acts only where a mean is prescribed, which adds a scalar that is no terminal's.
        self._is_shifted = constraints.size > len(constraints.terminals)
        self._linearise(CONTROL.shift)
        self._border = constraints.border() if constraints.size else None
        self._responses = {}

    def multiply(self, x: Floats, is_transposed: bool = False) -> Floats:
        """The product of the Jacobian, or of its transpose, with x."""
        fields, scalars = self._split(x)
        product = self._multiply_fields(fields, is_transposed)
        if self._border is None:
            return product
        border = self._oriented_border(is_transposed)
        of_scalars = global_sum(self._comm, border.rows @ fields) + border.corner @ scalars
        return np.concatenate([product + scalars @ border.columns, of_scalars])

    def solve(self, b: Floats, accuracy: float, is_transposed: bool = False) -> Floats:
        """Solve with the Jacobian or its transpose, to about that relative accuracy in x.

        Fast kinetics put nearly all of a residual into a few rows, so its size says little. Rounds
        follow each other until one hardly changes the solution. A direct solver needs a second too:
        a fast electrode's current is a small difference, which magnifies round-off.
        """
        rtol = max(accuracy, CONTROL.round_tolerance)
        x = self._solve_roughly(b, rtol, is_transposed)
        previous_change = 1.0
        for _ in range(CONTROL.max_solve_rounds):
            with self._unshifted():
                residual = b - self.multiply(x, is_transposed)
            update = self._solve_roughly(residual, rtol, is_transposed)
            x += update
            relative_change = self._max_norm(update) / (self._max_norm(x) or 1)
            contraction = min(relative_change / previous_change, 1)
            expected_error = relative_change * contraction
            if expected_error <= accuracy:
                return x
            previous_change = relative_change
        raise UnsolvedError

    def solve_fields(self, b: Floats, rtol: float, is_transposed: bool = False) -> Floats:
        """Solve once with the scalar unknowns held. Its vectors have the fields alone."""
        snes = self._fields_problem.solver
        fill(self._input, b)
        with self._newton.options():
            is_solved = self.linear.solve(snes, self._input, self._output, rtol, is_transposed)
        # An iteration that has run out may still have gained, which the next round shows.
        if not math.isfinite(self._output.norm()) or (self.is_direct and not is_solved):
            snes.ksp.pc.setFailedReason(PETSc.PC.FailedReason.NOERROR)
            raise UnsolvedError
        return values_of(self._output)

    def solver_for(self, fields: Collection[int]) -> Callable[[Floats, float], Floats]:
        """A function like `solve_fields`, which holds all but these fields' block where that saves
        work. In a supported electrolyte, one reactant often has all of the error."""
        linear = self.linear
        if not isinstance(linear, Iterative):
            return self.solve_fields
        block = linear.block_of_concentrations(fields)
        if block is None:
            return self.solve_fields

        def solve_block(b: Floats, _rtol: float) -> Floats:
            with self._newton.options():
                return linear.solve_block(block, b)

        return solve_block

    def _solve_roughly(self, b: Floats, rtol: float, is_transposed: bool) -> Floats:
        """One round of `solve`. It eliminates the scalars, as Newton's steps do."""
        fields_rhs, scalars_rhs = self._split(b)
        fields = self.solve_fields(fields_rhs, rtol, is_transposed)
        if self._border is None:
            return fields
        if is_transposed not in self._responses:
            self._responses[is_transposed] = self._responses_to_scalars(rtol, is_transposed)
        responses = self._responses[is_transposed]
        border = self._oriented_border(is_transposed)
        schur = border.corner - global_sum(self._comm, border.rows @ responses.T)
        schur_rhs = scalars_rhs - global_sum(self._comm, border.rows @ fields)
        try:
            scalars = np.linalg.solve(schur, schur_rhs)
        except np.linalg.LinAlgError:
            raise UnsolvedError from None
        return np.concatenate([fields - scalars @ responses, scalars])

    def _responses_to_scalars(self, rtol: float, is_transposed: bool) -> Floats:
        """The fields' solution for each of the border's columns, by scalar and owned entry.

        Near the limiting current, the Schur complement is a small difference, so each response is
        improved until that has settled.
        """
        border = self._oriented_border(is_transposed)
        responses = np.zeros_like(border.columns)
        for scalar, column in enumerate(border.columns):
            response = responses[scalar]  # a view
            schur_column = border.corner[:, scalar]
            residual = column
            for round_number in range(CONTROL.max_solve_rounds):
                update = self.solve_fields(residual, rtol, is_transposed)
                response += update
                schur_change = global_sum(self._comm, border.rows @ update)
                schur_column = schur_column - schur_change
                allowed_change = CONTROL.settled_response * np.linalg.norm(schur_column)
                has_settled = round_number > 0 and np.linalg.norm(schur_change) <= allowed_change
                if self.is_direct or has_settled:
                    break
                residual = column - self._multiply_fields(response, is_transposed)
        return responses

    def _oriented_border(self, is_transposed: bool) -> Border:
        """The border of the Jacobian, or of its transpose."""
        border = self._border
        assert border is not None
        if is_transposed:
            return Border(rows=border.columns, columns=border.rows, corner=border.corner.T)
        return border

    def _multiply_fields(self, x: Floats, is_transposed: bool) -> Floats:
        fill(self._input, x)
        self.linear.multiply(self._fields_problem.solver, self._input, self._output, is_transposed)
        return values_of(self._output)

    @contextlib.contextmanager
    def _unshifted(self) -> Iterator[None]:
        """The solver needs the Jacobian's shift, but products inside this block are without it."""
        if self._is_shifted:
            self._linearise(0)
        yield
        if self._is_shifted:
            self._linearise(CONTROL.shift)

    def _linearise(self, shift: float) -> None:
        """Move the fields' Jacobian to the problem's present state."""
        snes = self._fields_problem.solver
        A, P, _ = snes.getJacobian()
        self._load_state()
        with self.problem.parameters.at(SHIFT, shift), self._newton.options():
            self.linear.linearise(snes, self._fields_problem.x, A, P)
        snes.ksp.setOperators(A, P)

    def _load_state(self) -> None:
        fill(self._fields_problem.x, self.problem.layout.owned_values)

    def _split(self, x: Floats) -> tuple[Floats, Floats]:
        """Views of a vector's fields and of its scalars."""
        return x[: self.field_size], x[self.field_size :]

    def _max_norm(self, x: Floats) -> float:
        return float(self._comm.allreduce(np.abs(x).max(initial=0), MPI.MAX))
