"""Reads a `Point` off the state in which a solve has left the system."""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass

from dolfinx import fem

from ..fem.jit import Compiler
from ..flow.field import FlowResult
from ..model.boundaries import Electrode
from ..model.case import electrodes_of
from ..parallel import Attempts
from ..physics.characteristics import Characteristics
from ..physics.system import CNPSystem
from ..results.point import ElectrodeResult, Point
from ..results.postprocess.acidity import describe_ph, proton_of
from ..results.postprocess.fields import describe_fields, fields_in_si, implausible_concentrations
from ..results.postprocess.probes import Probes
from ..results.postprocess.readings import Readings
from ..solvers.nonlinear.steady import Outcome
from .error_estimate import ErrorEstimator


@dataclass(frozen=True)
class Solved:
    point: Point
    fields: dict[str, fem.Function]
    outcome: Outcome


class Reporter:
    def __init__(
        self,
        system: CNPSystem,
        survey: Characteristics,
        probes: Probes,
        compiler: Compiler,
        say: Callable[[str], None],
    ) -> None:
        self._system, self._survey, self._probes = system, survey, probes
        self._compiler, self._say = compiler, say
        self._readings = Readings(system, compiler)
        self._estimator: ErrorEstimator | None = None

    def follow(self, survey: Characteristics) -> None:
        """After the system has taken on other numbers."""
        if survey is not self._survey:
            self._survey, self._probes = survey, Probes(self._system.mesh, self._system.case.probes)
        if self._estimator:
            self._estimator.resample()

    def read(self, value: float | None, outcome: Outcome, flow: FlowResult | None) -> Solved:
        system, stopwatch = self._system, self._compiler.stopwatch
        with stopwatch.phase("solve"):
            fields = fields_in_si(system)
        reading, effort = self._readings.read(self._survey), outcome.effort
        statistics, warnings = describe_fields(fields, reading.means), reading.warnings
        probes, proton = self._probes.read(fields), proton_of(system.case)
        timing = {"steps": effort.steps, "rejected": effort.rejected} if system.accumulation else {}
        errors: dict[str, float] = {}
        if outcome.failure is not None:
            # Where continuation got stuck, the state is a solution, and shows what the mesh lacks.
            failure = " ".join([outcome.failure, *warnings[: outcome.is_stuck]])
            outcome, warnings = dataclasses.replace(outcome, failure=failure), [failure]
        else:
            warnings += implausible_concentrations(system, fields, statistics)
            if system.case.solver.estimate_error and system.current_density:
                with stopwatch.phase("estimate"):
                    errors = self._estimate_errors(outcome, warnings)
        point = Point(
            value=None if value is None else float(value),
            converged=outcome.failure is None,
            electrodes={
                e.name: self._report(e, outcome, errors) for e in electrodes_of(system.case)
            },
            outlets=reading.outlets,
            statistics=statistics,
            probes=probes,
            flow=flow,
            ph=describe_ph(proton, fields[proton], reading.protons, probes) if proton else None,
            balances={name: b.relative for name, b in outcome.statement.balances.items()},
            iterations={"newton": effort.newton, "outer": effort.outer, **timing},
            residuals=tuple(effort.residuals),
            inner_iterations=outcome.inner_iterations,
            warnings=tuple(warnings),
        )
        return Solved(point, fields, outcome)

    def _estimate_errors(self, outcome: Outcome, warnings: list[str]) -> dict[str, float]:
        """It needs more memory than the solve did, and its failure must not cost the result."""

        def estimate() -> dict[str, float]:
            if self._estimator is None:
                self._say("Estimating the error of the currents")
                self._estimator = ErrorEstimator(self._system, self._survey, self._compiler)
            return self._estimator.estimate(outcome.statement)

        with Attempts(self._system.mesh.comm) as attempts:
            errors, failure = attempts.run(estimate)
        if not errors:
            cause = f" ({failure:.200})" * bool(failure)
            warnings.append(
                f"The error could not be estimated{cause}. Compare with mesh.refine raised by 1."
            )
        return errors or {}

    def _report(
        self, electrode: Electrode, outcome: Outcome, errors: dict[str, float]
    ) -> ElectrodeResult:
        name, statement = electrode.name, outcome.statement
        return ElectrodeResult(
            potential=float(self._system.electrodes.potentials[name].value),
            current=statement.current(name),
            area=self._survey.areas[name],
            reactions={r: statement.currents[name, r] for r in self._system.currents_of(name)},
            current_error=errors.get(name),
        )
