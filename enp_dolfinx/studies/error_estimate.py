"""Estimates the discretisation error of the currents, by one Newton step at the next degree.

That equals the residual weighted by the dual solution of the next degree, for every electrode
at once.
"""

import dataclasses
import operator
from collections.abc import Callable

from ..fem.jit import Compiler
from ..model.settings import Solver
from ..physics.balances import CHARGE, Ledger, Statement
from ..physics.characteristics import Characteristics
from ..physics.constants import FARADAY
from ..physics.system import CNPSystem
from ..problem.constraints import Conditions, Control
from ..solvers.linear.presets import choose_linear_solver
from ..solvers.nonlinear.newton import Newton
from ..solvers.nonlinear.prediction import State

_TOLERANCE = 1e-3  # of the linear solve; the currents are a small, smooth part of the step
_NUDGE = 1e-4  # of the step, to take the currents' derivative along it
# The next degree has an error of its own, typically this fraction of the present one.
_LEFT_OVER = 0.2


class ErrorEstimator:
    def __init__(self, solved: CNPSystem, survey: Characteristics, compiler: Compiler) -> None:
        self._solved = solved
        case = dataclasses.replace(solved.case, solver=Solver(petsc={"ksp_rtol": str(_TOLERANCE)}))
        degree = solved.case.discretization.degree + 1
        system = CNPSystem(case, solved.domain, degree, solved.scales, solved.closure)
        self._ledger = Ledger(system, survey, compiler)
        self._newton = Newton(
            system,
            self._ledger,
            Conditions(system, compiler),
            choose_linear_solver(system, compiler),
            compiler.stopwatch,
            progress=lambda line: None,
            impatient=False,
        )

    def resample(self) -> None:
        self._newton.linear.resample()

    def estimate(self, found: Statement) -> dict[str, float]:
        """At the electrodes' present potentials. It is empty if the step fails."""
        newton, solved = self._newton, self._solved
        system, conditions = newton.system, newton.conditions
        system.scales = solved.scales
        system.copy_numbers(solved)
        for richer, unknown in zip(system.unknowns, solved.unknowns, strict=True):
            richer.interpolate(unknown)
            richer.x.scatter_forward()
        conditions.control = Control.of_potentials(conditions.potentials)

        start, before = State.of(system, conditions), self._ledger.read()
        with newton.options():
            newton.forget()
            if not newton.take_whole_step():
                return {}
        step = State.of(system, conditions).fields - start.fields
        dataclasses.replace(start, fields=start.fields + _NUDGE * step).restore(system, conditions)
        after = self._ledger.read()

        def extrapolated(read: Callable[[Statement], float]) -> float:
            return read(before) + (read(after) - read(before)) / _NUDGE

        currents = {name: found.current(name) for name in system.electrodes.potentials}
        # The charge that the inexact step leaves unaccounted for is in doubt as well.
        doubt = FARADAY * abs(extrapolated(lambda read: read.balances[CHARGE].unaccounted))
        errors, gross = {}, sum(map(abs, currents.values())) or 1
        for name, current in currents.items():
            better = extrapolated(operator.methodcaller("current", name))
            errors[name] = abs(better - current) / (1 - _LEFT_OVER) + doubt * abs(current) / gross
        return errors
