"""Solves each point on the mesh as given, and then on better ones, until its tolerance is met.

docs/theory/adaptation.md has the method. Every method is collective.
"""

import dataclasses
import gc
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from mpi4py import MPI

from ...errors import InputError
from ...fem.geometry import is_simplex
from ...fem.jit import Compiler
from ...meshing.domain import Domain
from ...model.case import Case
from ...model.studies import Transient
from ...physics.entry import outline
from ...results.point import failure_of
from ...values.text import format_percent
from ..derivatives.parameters import Parameter
from ..messages import Messages
from ..preparation.preparation import mesh_inputs
from ..reporter import Solved
from ..restart import Restart
from ..simulation import UnresolvedError
from .passes import Pass, Trial
from .refinement import Refinement
from .resolution import Resolution
from .verdicts import judged, reviewed

_FAR_OFF = 10  # times the tolerance: the mesh as given is left at once
_USABLE = 0.3  # the error beyond which a solution would mislead the next pass's Newton steps


class Adaptation:
    """Stands in for a Simulation. It takes its last pass from point to point.

    Attributes:
        reference: The electrode that is held at 0 V so far.
        log: The size and the largest error of each pass.
    """

    last_pass: Pass

    def __init__(self, comm: MPI.Comm, compiler: Compiler, messages: Messages) -> None:
        self.comm, self.compiler, self.messages = comm, compiler, messages
        self.reference: str | None = None
        self.log: list[dict[str, Any]] = []
        self._mesh_inputs: object = None
        self._given: Pass | None = None  # the pass on the mesh as given, while it is small
        self._earlier: Pass | None = None  # the last pass of an earlier study
        self._is_new_study = True

    @property
    def domain(self) -> Domain:
        return self.last_pass.resolution.domain

    @property
    def is_worth_keeping(self) -> bool:
        return self.last_pass.simulation.is_worth_keeping

    def begin_again(self, progress: Callable[[str], None] | None) -> None:
        """Get ready for another study. It tries the mesh as given, and then the last one's."""
        self.messages.reset(progress)
        self.reference = None
        self.log = []
        self._is_new_study = True
        if self.last_pass is not self._given:
            self._earlier = self.last_pass
        for kept in filter(None, (self._given, self._earlier)):
            kept.simulation.begin_again(self.messages.detail)

    def set_case(self, case: Case, parameters: Sequence[Parameter] = ()) -> None:
        self._case = case
        self._parameters = parameters
        self._tolerance = case.discretization.tolerance or 0
        if (inputs := mesh_inputs(case)) != self._mesh_inputs:
            self._given = self._earlier = None
            self._drop_last_pass()
            self._refinement = Refinement(case, self.comm, self.compiler, self.messages)
            self._mesh_inputs = inputs
            self._is_new_study = True
        self._refinement.set_case(case, self._is_new_study)
        if self._is_new_study:
            self._is_new_study = False
            self._begin()
        else:
            self._give_case(self.last_pass)

    def solve(self, value: float | None, stored: Restart | None) -> Solved:
        """A steady point. A `stored` result gives the first guess."""
        best: tuple[Resolution, Trial] | None = None
        guess = None
        while True:
            if stored and not guess:
                guess = self.last_pass.simulation.guess_from(stored.checkpoint, stored.point)
            try:
                trial = self.last_pass.solve(value, guess)
            except UnresolvedError as unresolved:
                self.messages.say(f"{self.messages.label}{unresolved}")
                self._leave_given_mesh()
                guess = None
                continue
            self._note(trial)
            best = (self.last_pass.resolution, trial) if trial.estimate else best
            fields, domain = self.last_pass.solved.fields, self.domain
            if trial.meets(self._tolerance) or not self._refine([trial]):
                break
            guess = None
            if self._can_lead(trial):
                guess = self.last_pass.simulation.guess_like(fields, domain, trial.point)
            del fields, domain  # to make room
        if best and not (trial.point.converged or self._case.study):
            self._refinement.obstacle = f"A finer mesh gave no solution. {failure_of(trial.point)}"
            self._enter(best[0], is_logged=False)
            trial = self.last_pass.solve(value, None)
        return self.last_pass.simulation.with_derivatives(self._result(trial))

    def transient_points(self, first: int, needs_fields: bool) -> Iterator[tuple[int, Solved]]:
        """Those from index `first` on, each with its number."""
        assert isinstance(self._case.study, Transient)
        count = len(self._case.study.times)
        for index in range(first, count):
            while not (trial := self._judged_at(index, count)).meets(self._tolerance):
                later = [self.last_pass.at_time(index)]
                if not self._is_hopeless(trial):
                    later = list(map(self.last_pass.at_time, range(index, count)))
                if not self._refine([own for own in later if not own.meets(self._tolerance)]):
                    break
            if needs_fields or index == count - 1 or not trial.point.converged:
                self.last_pass.return_to(index)
            yield index + 1, self._result(trial)

    def _judged_at(self, index: int, count: int) -> Trial:
        trial = self.last_pass.at_time(index)
        if not (trial.meets(self._tolerance) or self._is_hopeless(trial)):
            # A later peak may show that this error is of no account. And a finer mesh has to suit
            # all times.
            self.last_pass.at_time(count - 1)
            trial = self.last_pass.at_time(index)
        self._note(trial)
        return trial

    def _is_hopeless(self, trial: Trial) -> bool:
        """Whether nothing that comes later in a transient could matter."""
        is_far_off = self.last_pass.is_given and trial.error > _FAR_OFF * self._tolerance
        return is_far_off or trial.estimate is None or bool(self._refinement.obstacle)

    def _begin(self) -> None:
        given = self._given.resolution if self._given else self._refinement.given
        if given is None:
            self._leave_given_mesh()
            return
        self._given = self._given or Pass(given, self.compiler, self.messages, is_given=True)
        self._given.simulation.gives_up_if_unresolved = self._refinement.may_replace_mesh
        try:
            self._take_up(self._given)
        except InputError:
            if given.domain.offsets is None or not self._refinement.may_replace_mesh:
                raise
            self._leave_given_mesh()  # the case may hold only on the true, curved shape
            return
        if self._given.narrow_features and self._refinement.may_replace_mesh:
            self.messages.say(self._given.narrow_features[0].text)
            self._leave_given_mesh()

    def _leave_given_mesh(self) -> None:
        """Before it has given a solution."""
        if self._returns_to_earlier():
            return
        if first := self._refinement.first():
            self._enter(first)
        elif self._given:
            self._given.simulation.gives_up_if_unresolved = False
        else:
            message = f"even the coarsest mesh does not fit. {self._refinement.obstacle}"
            raise InputError(message, "discretization")

    def _returns_to_earlier(self) -> bool:
        earlier, self._earlier = self._earlier, None
        if earlier:
            self._take_up(earlier)
        return earlier is not None

    def _refine(self, missed: Sequence[Trial]) -> bool:
        """Goes on to a better pass, if there is one."""
        if self._refinement.obstacle:
            return False
        worst = max(missed, key=lambda trial: trial.error)
        if worst.doubts and (worst.error <= self._tolerance or not worst.estimate):
            self.messages.say(f"{self.messages.label}{worst.doubts[0].text}")
        elif worst.estimate:
            size = f"about {format_percent(worst.error)}" if worst.error < 1 else "over 100%"
            self.messages.say(f"{self.messages.label}The error is {size}")
        self.log[-1]["error"] = worst.error if worst.estimate else None
        if self._returns_to_earlier():
            self._refinement.set_case(self._case, is_new_study=True)
            return True
        finer = self._refinement.after(self.last_pass, missed)
        if finer:
            self._enter(finer)
        return finer is not None

    def _enter(self, resolution: Resolution, is_logged: bool = True) -> None:
        is_given = self._refinement.is_given(resolution)
        self._drop_last_pass()
        self._take_up(Pass(resolution, self.compiler, self.messages, is_given), is_logged)

    def _drop_last_pass(self) -> None:
        last = vars(self).pop("last_pass", None)
        is_large = last is not None and not last.simulation.is_worth_keeping
        if last is self._given and is_large:
            self._given = None
        if last is not None and last is not self._given:
            del last
            gc.collect()  # its parts refer to each other, and the next pass needs their memory

    def _take_up(self, own: Pass, is_logged: bool = True) -> None:
        self.last_pass = own
        resolution, size = own.resolution, own.resolution.size
        if is_logged:
            kind = resolution.domain.mesh.topology.cell_name()
            name = f"Pass {len(self.log) + 1}" if self.log else "Mesh"
            self.messages.say(
                f"{name}: {size.cells:,} cells ({kind}), {size.unknowns:,} unknowns at degree "
                f"{resolution.degree}, on {self.comm.size} rank(s)"
            )
            self.log.append({"dofs": size.unknowns, "degree": resolution.degree, "error": None})
        self._give_case(own)

    def _give_case(self, own: Pass) -> None:
        own.set_case(self._case, self._parameters, self.reference)
        self.reference = own.simulation.reference

    def _can_lead(self, trial: Trial) -> bool:
        """Whether its solution is a good guess for the pass that has followed it."""
        # Cells that do not lie within the old ones would take their values from the wrong
        # side of a jump, which misleads Newton's method.
        is_fresh = is_simplex(self.domain.mesh) or self._refinement.has_begun_again
        return trial.error <= _USABLE and not (is_fresh and outline(self._case).regions_with_jumps)

    def _note(self, trial: Trial) -> None:
        if trial.estimate:
            self.log[-1]["error"] = max(trial.error, self.log[-1]["error"] or 0)

    def _result(self, trial: Trial) -> Solved:
        own = self.last_pass
        self.messages.report(reviewed(own.diagnostics, own, trial, self._tolerance))
        point = judged(own, trial, self._tolerance, self._refinement.obstacle)
        return dataclasses.replace(own.solved, point=point)
