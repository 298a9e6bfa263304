"""Solves each point on finer and finer meshes, until its tolerance is met.

Every pass cuts every source of error, so the change from one pass to the next tells how much is
left. docs/theory/adaptation.md has the method.
"""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any

from mpi4py import MPI

from ..diagnostics import DOUBT, FAILURE, Diagnostic
from ..fem.geometry import is_simplex
from ..fem.jit import Compiler
from ..model.case import Case, electrodes_of, membranes_of
from ..model.studies import Sweep, Transient
from ..results.io.checkpoint import Checkpoint
from ..results.point import MET, NOT_MET, UNCHECKED, UNRESOLVED, Point, failure_of
from ..solvers.nonlinear.steady import WarmStart
from ..values.text import percent
from .accuracy import outputs_of
from .comparison import Estimate, compare
from .derivatives.parameters import Parameter
from .doubts import as_harmless
from .meshes import Meshes, Resolution
from .messages import Messages
from .passes import Pass
from .preparation import mesh_inputs
from .reporter import Solved
from .simulation import Simulation

_MOST_PASSES = 12  # a current that has not settled by then is unbounded
_MOST_FAILURES = 2  # in a row; a coarse mesh may have no solution where a finer one has
Work = Callable[[Pass, Pass | None], None]  # solves on a pass, with a guess from another


class Adaptation:
    """Stands in for a Simulation. It keeps the two finest passes, and takes both from point to
    point. `simulation` is the one that gave the last result."""

    simulation: Simulation

    def __init__(
        self, comm: MPI.Comm, compiler: Compiler, messages: Messages, reference: str | None
    ) -> None:
        self._comm, self._compiler, self._messages = comm, compiler, messages
        self._reference, self._phase = reference, compiler.stopwatch.phase
        self._mesh_inputs: object = None
        self._passes: list[Pass] = []
        self._obstacle = ""
        self.log: list[dict[str, Any]] = []

    def set_case(self, case: Case, parameters: Sequence[Parameter] = ()) -> None:
        self._parameters = parameters
        self._case, self._tolerance = case, case.discretization.tolerance or 0
        if (inputs := mesh_inputs(case)) != self._mesh_inputs:
            self._passes, self._mesh_inputs = [], inputs
            with self._phase("mesh"):
                self._meshes = Meshes(case, self._comm, self._compiler, self._messages)
        for each in self._passes:
            before = each.thicknesses
            each.set_case(case, parameters)
            # A fine mesh measures another shear than the one that its layers were chosen on.
            if each.thicknesses != before and not self._meshes.suit(each.thicknesses):
                self._passes = []
                break
        if not self._passes:
            self._obstacle = ""
            with self._phase("mesh"):
                first = self._meshes.first(case)
            self._add(first, 0)

    def guess_from(self, checkpoint: Checkpoint, point: Point) -> WarmStart | None:
        return self._passes[0].simulation.guess_from(checkpoint, point)

    def solve(self, value: float | None, guess: WarmStart | None = None) -> Solved:
        def work(own: Pass, before: Pass | None) -> None:
            start = guess if own is first else None
            # A fresh mesh of simplices would get jumps at a membrane that mislead Newton's method.
            is_fresh = is_simplex(own.resolution.domain.mesh) and membranes_of(self._case)
            if before and before.has(0) and not is_fresh:
                start = own.simulation.guess_like(
                    before.fields, before.resolution.domain, before.points[0]
                )
            own.solve(value, start)

        first = self._passes[0]
        for each in self._passes:
            work(each, None)
        return self._settle(work, 0)

    def with_derivatives(self, solved: Solved) -> Solved:
        return self.simulation.with_derivatives(solved)

    def resume(self, checkpoint: Checkpoint, point: Point) -> None:
        self._messages.say("Errors build up over time, so each pass starts again from t = 0")

    def advance(self, time: float) -> Solved:
        assert isinstance(self._case.study, Transient)
        times = list(self._case.study.times)
        index = times.index(time)

        def work(own: Pass, _before: Pass | None) -> None:
            own.advance(times[: index + 1])

        work(self._passes[-1], None)
        return self._settle(work, index)

    def _settle(self, work: Work, index: int) -> Solved:
        """Adds passes, on which it does the `work`, until point `index` of the last will do."""
        failures, best = 0, None
        while True:
            last, estimate = self._passes[-1], self._estimate(index)
            point = estimate.point if estimate else last.points[-1]
            failures, best = (
                (0, (last, point, estimate)) if point.converged else (failures + 1, best)
            )
            if self._meets(estimate) or self._obstacle or failures >= _MOST_FAILURES:
                break
            if estimate:
                error = percent(estimate.error)
                self._messages.say(f"{self._messages.label}The error is about {error}")
            if not self._refine(index, estimate.error if estimate else None):
                break
            work(self._passes[-1], self._passes[0])
        if best and not (point.converged or self._case.study):
            self._obstacle = f"A finer mesh gave no solution. {failure_of(point)}"
            last, point, estimate = best
        if last.solved is None or len(last.points) > index + 1:  # it was released, or ran ahead
            last.release()
            last.forget()
            last.set_case(self._case, self._parameters)
            work(last, None)
        return self._result(last, point, estimate)

    def _meets(self, estimate: Estimate | None) -> bool:
        return estimate is not None and estimate.error <= self._tolerance

    def _estimate(self, index: int) -> Estimate | None:
        """That of the last pass's point, if its errors can be told."""
        before, own = self._passes[0], self._passes[-1]
        if own is before or not (own.has(index) and before.has(index)):
            return None
        if own.points[index].accuracy == UNRESOLVED:
            return None
        found = compare(own, before, index, self._tolerance)
        if self.log[-2]["error"] is None and before.number + 1 == own.number:
            self.log[-2]["error"] = found.before
        self.log[-1]["error"] = max(found.error, self.log[-1]["error"] or 0)
        if self._meets(found) and (doubts := self._standing_doubts(own, found.point)):
            self._messages.say(f"{self._messages.label}{doubts[0].text}")
            return None
        return found

    def _standing_doubts(self, own: Pass, point: Point) -> list[Diagnostic]:
        """Those that two passes cannot answer by agreeing, as both may be wrong alike."""
        doubts = (each for each in (*_of_pass(own), *point.diagnostics) if each.severity == DOUBT)
        return [doubt for doubt in doubts if not self._as_harmless(doubt, own, point)]

    def _as_harmless(self, doubt: Diagnostic, own: Pass, point: Point) -> Diagnostic | None:
        return as_harmless(doubt, point, own.simulation.equipment.problem, self._tolerance)

    def _refine(self, index: int, error: float | None) -> bool:
        """Adds a pass, and keeps beside it the finest that solved point `index`."""
        before, last, study = self._passes[0], self._passes[-1], self._case.study
        kinds = {each.kind for each in last.points[-1].diagnostics}
        if "unresolved-junction" in kinds and last.resolution.domain.dimension > 1:
            self._obstacle = "Only a 1D mesh gets cells thin enough for the membranes' junction."
            return False
        if last.number + 1 == _MOST_PASSES:
            self._obstacle = "The result does not settle as the mesh gets finer."
            if electrodes_of(self._case) and last.resolution.domain.dimension > 1:
                self._obstacle += (
                    " It may be unbounded, as where a fast electrode touches another electrode or "
                    "a reservoir."
                )
            return False
        if isinstance(study, Transient):  # the next mesh has to suit all times
            last.advance(study.times)
        with self._phase("mesh"):
            finer = self._meshes.finer(last.resolution, last.errors, last.number + 1, error)
        if finer is None:
            self._obstacle = f"There is no room for a finer mesh. {self._meshes.obstacle}"
            return False
        self._passes = [before if before.has(index) and not last.has(index) else last]
        for each in (before, last):
            if each not in self._passes or not isinstance(study, Sweep):
                each.release()
        self._add(finer, last.number + 1)
        return True

    def _add(self, resolution: Resolution, number: int) -> None:
        size = resolution.size
        self._messages.say(
            f"Pass {len(self.log) + 1}: {size.cells:,} cells, {size.unknowns:,} unknowns at degree "
            f"{resolution.degree}, on {self._comm.size} rank(s)"
        )
        self.log.append({"dofs": size.unknowns, "degree": resolution.degree, "error": None})
        self._passes.append(
            Pass(resolution, number, self._compiler, self._messages, self._reference)
        )
        self._passes[-1].set_case(self._case, self._parameters)
        self._reference = self._passes[-1].simulation.equipment.problem.gauge.reference

    def _result(self, own: Pass, point: Point, estimate: Estimate | None) -> Solved:
        assert own.solved is not None
        self.simulation, tolerance, is_met = own.simulation, self._tolerance, self._meets(estimate)

        def reviewed(diagnostic: Diagnostic) -> Diagnostic:
            """A doubt's advice is to give a tolerance, which the case has."""
            if diagnostic.severity != DOUBT:
                return diagnostic
            note = self._as_harmless(diagnostic, own, point) if is_met else None
            return note or dataclasses.replace(diagnostic, advice="")

        self._messages.report(map(reviewed, _of_pass(own)))
        diagnostics = list(map(reviewed, point.diagnostics))
        if point.converged and not is_met:
            found = f"is about {percent(estimate.error)}" if estimate else "cannot be told"
            text = f"The tolerance of {100 * tolerance:g}% is not met: the error {found}."
            diagnostics.insert(0, Diagnostic("tolerance-not-met", FAILURE, text, self._obstacle))
        accuracy = (MET if outputs_of(point, self._case) else UNCHECKED) if is_met else NOT_MET
        point = dataclasses.replace(point, accuracy=accuracy, diagnostics=tuple(diagnostics))
        return dataclasses.replace(own.solved, point=point)


def _of_pass(own: Pass) -> list[Diagnostic]:
    """Its messages, but for the layers that a first guess misses. Those belong to one point, which
    lists them itself."""
    return [each for each in own.messages.diagnostics if each.kind != "unresolved-layer"]
