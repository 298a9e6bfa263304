"""Reads a `Point` off the state in which a solve has left the problem."""

import math
from collections.abc import Mapping
from typing import Any

from ..cell.base import Cell
from ..cell.quantities import Values
from ..cell.readouts import FREE_ELECTROLYTE, MeshCheck
from ..diagnostics import FAILURE, Diagnostic
from ..flow.result import FlowResult
from ..model.case import conductors_of
from ..problem.balances import BalanceReport
from ..results.point import (
    UNCHECKED,
    UNRESOLVED,
    ElectrodeResult,
    OutletResult,
    Point,
    RegionResult,
)
from ..results.postprocess.acidity import describe_ph, proton_of
from ..results.postprocess.deposits import DepositState, deposit_states, describe_deposit
from ..results.postprocess.fields import NodalFields, field_extremes
from ..results.postprocess.outputs.all_outputs import AllOutputs, Tree
from ..results.postprocess.probes import Probes
from ..results.postprocess.solution import PastState
from ..results.postprocess.twin import Twin
from ..solvers.nonlinear.steady import Outcome
from .failures import explain
from .solved import Solved

_MISSED_LAYERS = ("unresolved-layer", "unresolved-junction")  # kinds of doubt


class Reporter:
    """Every method is collective."""

    def __init__(self, cell: Cell, twin: Twin) -> None:
        self._cell = cell
        self._twin = twin
        self._proton = proton_of(cell.case)
        self._outputs = AllOutputs(cell)
        self._foreseen: dict[MeshCheck, list[Diagnostic]] = {}

    def foresee(self) -> list[Diagnostic]:
        """The unresolved layers that a steady solve's first guess already shows."""
        values = self._outputs.read()
        self._foreseen = {check: check.foreseen(values) for check in self._cell.readouts.checks}
        return [doubt for doubts in self._foreseen.values() for doubt in doubts]

    def read(
        self,
        value: float | None,
        outcome: Outcome,
        probes: Probes,
        flow: FlowResult | None,
        age: float = math.inf,
    ) -> Solved:
        """The point at this `value` of its study. `age` is that of its diffusion layers. A point
        that failed has one diagnostic, which says why."""
        cell = self._cell
        report = outcome.report
        with cell.compiler.stopwatch.phase("solve"):
            fields = NodalFields.of(cell)
        values = self._outputs.read(report)
        outputs = self._outputs.tree(values)
        extremes = zip(fields.names, *field_extremes(cell, fields.values).tolist(), strict=True)
        statistics = {
            name: {"min": least, "max": greatest, "mean": outputs["fields"][name]["mean"]}
            for name, least, greatest in extremes
        }
        deposits = deposit_states(cell)
        at_probes = probes.read(fields)
        ph = None
        if self._proton:
            ph = describe_ph(self._proton, fields, self._outputs.protons(values), at_probes)

        doubts = self._doubts(values, age)
        if outcome.failure:
            diagnostics = [explain(outcome.failure, cell, report, doubts)]
        elif impossible := cell.impossible_state(statistics):
            diagnostics = [impossible]
        else:
            diagnostics = doubts + cell.undershoots(statistics)
        misses_a_layer = any(doubt.kind in _MISSED_LAYERS for doubt in doubts)
        point = Point(
            value=None if value is None else float(value),
            converged=all(diagnostic.severity != FAILURE for diagnostic in diagnostics),
            electrodes=self._electrodes(outputs, deposits),
            outlets={name: _outlet(table) for name, table in outputs.get("outlets", {}).items()},
            fluxes=outputs.get("fluxes", {}),
            regions=self._regions(outputs, report),
            statistics=statistics,
            probes=at_probes,
            flow=flow,
            ph=ph,
            balances={name: balance.relative for name, balance in report.balances.items()},
            iterations=outcome.iterations,
            residuals=tuple(outcome.residuals),
            inner_iterations=outcome.linear.inner_iterations(),
            conductivity=cell.bulk_conductivity,
            diagnostics=tuple(diagnostics),
            accuracy=UNRESOLVED if misses_a_layer else UNCHECKED,
        )
        return Solved(point, fields, PastState(deposits, self._twin.snapshot()), outcome)

    def _doubts(self, values: Values, age: float) -> list[Diagnostic]:
        """What each check finds in the solution, or else has found in the guess. Missed layers come
        first."""
        doubts = []
        for check in self._cell.readouts.checks:
            doubts += check.doubts(values, age) or self._foreseen.get(check, [])
        self._foreseen = {}
        return sorted(doubts, key=lambda doubt: doubt.kind not in _MISSED_LAYERS)

    def _electrodes(
        self, outputs: Tree, deposits: Mapping[str, DepositState]
    ) -> dict[str, ElectrodeResult]:
        electrodes = {}
        for conductor in conductors_of(self._cell.case):
            table = outputs["electrodes"][conductor.name]
            deposit = {}
            if conductor.name in deposits:
                deposit = describe_deposit(deposits[conductor.name], self._cell.layout.comm)
            electrodes[conductor.name] = ElectrodeResult(
                potential=table["potential"],
                current=table["current"],
                area=self._cell.measures.areas[conductor.name],
                reactions=table.get("reactions", {}),
                growth_rate=deposit.get("growth_rate"),
                thickness=deposit.get("thickness"),
                current_efficiency=table.get("current_efficiency"),
            )
        return electrodes

    def _regions(self, outputs: Tree, report: BalanceReport) -> dict[str, RegionResult]:
        tags = self._cell.geometry.domain.regions
        regions = {}
        for region in self._cell.case.regions:
            table = outputs["regions"][region.name]
            inflows = {  # a boundary through which nothing passes is not listed
                source: inflow
                for source, inflow in table.get("inflows", {}).items()
                if source in tags or source == FREE_ELECTROLYTE or any(inflow.values())
            }
            production = table.get("production", {})
            balances = {}
            for species, made in production.items():
                gains = [made, *(inflow[species] for inflow in inflows.values())]
                scale = max(sum(map(abs, gains)) / 2, report.balances[species].scale)
                balances[species] = abs(sum(gains)) / scale
            regions[region.name] = RegionResult(
                volume=self._cell.measures.volumes[tags[region.name]],
                means=table["means"],
                reactions=table.get("reactions", {}),
                current=table.get("current"),
                inflows=inflows,
                production=production,
                balances=balances,
            )
        return regions


def _outlet(table: Mapping[str, Any]) -> OutletResult:
    """An outlet's result. It leaves out what has no meaning: the concentrations if nothing leaves,
    and the conversion of a species that is not fed."""

    def defined(key: str) -> dict[str, float]:
        return {name: value for name, value in table.get(key, {}).items() if not math.isnan(value)}

    return OutletResult(table["flow_rate"], defined("concentrations"), defined("conversion"))
