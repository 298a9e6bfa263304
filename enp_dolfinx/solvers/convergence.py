"""Decides whether a state is a solution."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from dolfinx.fem.petsc import assign
from petsc4py import PETSc

from ..forms.balances import CHARGE, Ledger, Statement
from ..forms.cnp import CNPSystem
from ..model.case import electrodes_of

BALANCE_TOLERANCE = 1e-5  # the promise
BALANCE_TARGET = 1e-6  # what Newton goes on for while it can, so that two runs agree to 1e-5
_PATIENCE = 15  # steps in which the residual has to halve
_NUDGE = 16 * np.finfo(np.float64).eps


@dataclass(frozen=True)
class Verdict:
    statement: Statement
    residual_fell: bool

    @property
    def worst_balance(self) -> tuple[str, float]:
        relative = {name: balance.relative for name, balance in self.statement.balances.items()}
        name = max(relative, key=lambda name: np.nan_to_num(relative[name], nan=math.inf))
        return name, relative[name]

    @property
    def converged(self) -> bool:
        return self.residual_fell and self.worst_balance[1] <= BALANCE_TOLERANCE


class ConvergenceTest:
    """The SNES's test: the residual has fallen, and every balance closes.

    Unless `patient`, it gives up on an iteration that only creeps.
    """

    def __init__(
        self, system: CNPSystem, ledger: Ledger, progress: Callable[[str], None], patient: bool
    ) -> None:
        self._system, self._ledger, self._progress = system, ledger, progress
        self._patient = patient
        self.norms: list[float] = []
        self.passed: Verdict | None = None
        self.reduction_needed = 0.0  # the factor by which the error has still to shrink

    def __call__(self, snes: PETSc.SNES, step: int, norms: tuple[float, float, float]) -> int:
        norm, reasons = norms[2], PETSc.SNES.ConvergedReason
        stalled = step > 0 and norm > 0.5 * self.norms[-1]
        self.norms.append(norm)
        verdict = self.judge(snes, norm, stalled)
        balance = verdict.worst_balance[1]
        self.reduction_needed = min(
            BALANCE_TARGET / max(balance, BALANCE_TARGET),
            self._goal(snes, verdict.statement) / norm if norm else 1.0,
        )
        linear = f"{snes.ksp.getIterationNumber():4} linear iterations" if step else ""
        line = f"Newton {step:2}: residual {norm:.2e}  worst balance {balance:.1e}"
        self._progress(f"{line} {linear}".rstrip())
        if verdict.converged and (balance <= BALANCE_TARGET or stalled):
            self.passed = verdict
            return int(reasons.CONVERGED_FNORM_RELATIVE)
        creeping = (
            not self._patient and step >= _PATIENCE and norm > 0.5 * self.norms[-1 - _PATIENCE]
        )
        return int(
            reasons.DIVERGED_MAX_IT if creeping or step >= snes.max_it else reasons.ITERATING
        )

    def judge(self, snes: PETSc.SNES, norm: float, stalled: bool) -> Verdict:
        assign(snes.getSolution(), self._system.unknowns)
        statement = self._ledger.read()
        fell = norm <= self._goal(snes, statement)
        if stalled and not fell:
            fell = norm <= self._round_off(snes)
        return Verdict(statement, fell)

    def _round_off(self, snes: PETSc.SNES) -> float:
        """How much the residual changes when the last bits of the unknowns do."""
        state, nudged = snes.getSolution(), snes.getSolution().copy()
        random = np.random.default_rng(snes.comm.rank)
        for block in nudged.getNestSubVecs():
            block.array[:] *= 1 + _NUDGE * random.uniform(-1, 1, block.local_size)
        # psi near 0 has more bits than the exponentials that it enters.
        potential = nudged.getNestSubVecs()[0]
        potential.array[:] += _NUDGE * random.uniform(-1, 1, potential.local_size)
        change, residual = snes.getFunction()[0].duplicate(), snes.getFunction()[0].duplicate()
        snes.computeFunction(nudged, change)
        snes.computeFunction(state, residual)
        change.axpy(-1, residual)
        return float(change.norm())

    def _goal(self, snes: PETSc.SNES, statement: Statement) -> float:
        # At a high voltage the first residual is exponentially large, and a fall from it proves
        # nothing. What the electrodes turn over is a yardstick that holds there too.
        yardstick = min(self.norms[0] if self.norms else 0.0, self._turnover(statement))
        return float(max(snes.rtol * yardstick, snes.atol))

    def _turnover(self, statement: Statement) -> float:
        """The largest turnover, in the residual's units."""
        if not electrodes_of(self._system.case):
            return math.inf
        scales = self._system.scales
        rates = {CHARGE: scales.charge_rate} | {
            k: scales.species_rates[k] for k in self._system.kept
        }
        return max(statement.balances[name].turnover / rate for name, rate in rates.items())
