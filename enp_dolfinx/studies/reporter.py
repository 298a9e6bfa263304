"""Reads a `Point` off the state in which a solve has left the problem."""

import math
from dataclasses import dataclass
from typing import Any

from dolfinx import fem

from ..diagnostics import FAILURE, Diagnostic
from ..fem.integrals import Integrals
from ..flow.result import FlowResult
from ..model.case import conductors_of
from ..physics.nernst_planck import NernstPlanck
from ..problem.balances import BalanceReport
from ..results.point import UNCHECKED, UNRESOLVED, ElectrodeResult, Point
from ..results.postprocess.acidity import describe_ph, proton_of
from ..results.postprocess.bounds import impossible_concentration, undershoots
from ..results.postprocess.deposits import describe_deposits
from ..results.postprocess.fields import describe_fields, fields_in_si
from ..results.postprocess.probes import Probes
from ..results.postprocess.readings import Readings
from ..results.postprocess.region_terms import region_terms
from ..results.postprocess.regions import RegionReadings, SolidFields
from ..solvers.nonlinear.steady import Outcome
from .estimation.estimate import Estimate
from .failures import explain


@dataclass(frozen=True)
class Solved:
    point: Point
    fields: dict[str, fem.Function]
    outcome: Outcome
    estimate: Estimate | None = None


class Reporter:
    def __init__(self, problem: NernstPlanck) -> None:
        self._problem = problem
        self._readings = Readings(problem)
        terms = region_terms(problem) if problem.case.regions else {}
        self._of_regions = Integrals(problem.mesh, terms, problem.compiler)
        self._solid_fields = SolidFields(problem)
        self._foreseen: list[Diagnostic] = []

    def foresee(self) -> list[Diagnostic]:
        """The unresolved layers that a steady solve's first guess already shows."""
        self._foreseen = self._readings.unresolved(math.inf, is_guess=True)
        return self._foreseen

    def read(
        self,
        value: float | None,
        outcome: Outcome,
        points: Probes,
        flow: FlowResult | None,
        age: float = math.inf,
    ) -> Solved:
        """A point that failed has one diagnostic, which says why. `age` is that of its layers."""
        problem, stopwatch = self._problem, self._problem.compiler.stopwatch
        with stopwatch.phase("solve"):
            fields = fields_in_si(problem)
        reading = self._readings.read()
        regions = None
        if problem.case.regions:
            regions = RegionReadings(problem, self._of_regions.evaluate())
            fields |= self._solid_fields.read()
            reading.means.update(regions.solid_means())
            reading.fluxes.update(regions.membrane_fluxes())
        missed, self._foreseen = self._readings.unresolved(age) or self._foreseen, []
        missed += regions.unresolved(age) if regions else []
        statistics = describe_fields(fields, reading.means)
        diagnostics = missed + reading.doubts
        probes, proton = points.read(fields), proton_of(problem.case)
        if outcome.failure:
            diagnostics = [explain(outcome.failure, problem, outcome.report, diagnostics)]
        elif impossible := impossible_concentration(problem, fields, statistics):
            diagnostics = [impossible]
        else:
            diagnostics += undershoots(problem, fields, statistics)
        names = [electrode.name for electrode in conductors_of(problem.case)]
        deposits = describe_deposits(problem, outcome.report)
        point = Point(
            value=None if value is None else float(value),
            converged=all(each.severity != FAILURE for each in diagnostics),
            electrodes={
                name: self._electrode(name, outcome.report, regions, deposits.get(name, {}))
                for name in names
            },
            outlets=reading.outlets,
            fluxes=reading.fluxes,
            regions=regions.regions(outcome.report) if regions else {},
            statistics=statistics,
            probes=probes,
            flow=flow,
            ph=describe_ph(proton, fields[proton], reading.protons, probes) if proton else None,
            balances={name: b.relative for name, b in outcome.report.balances.items()},
            iterations=outcome.iterations,
            residuals=tuple(outcome.residuals),
            inner_iterations=outcome.linear.inner_iterations(),
            conductivity=problem.bulk_conductivity,
            diagnostics=tuple(diagnostics),
            accuracy=UNRESOLVED if missed else UNCHECKED,
        )
        return Solved(point, fields, outcome)

    def _electrode(
        self,
        name: str,
        report: BalanceReport,
        regions: RegionReadings | None,
        extras: dict[str, Any],
    ) -> ElectrodeResult:
        terminal = self._problem.terminals[name]
        weight = regions.collector_weight(name) if regions else 1
        return ElectrodeResult(
            potential=float(terminal.potential),
            current=weight * report.current(name),
            area=self._problem.measured.areas[name],
            reactions={r: weight * report.currents[name, r] for r in terminal.densities},
            **extras,
        )
