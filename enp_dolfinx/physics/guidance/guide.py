"""The base of what leads the solvers through the equations of one model of the electrolyte."""

import abc
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager

from ...fem.integrals import Terms
from ...problem.contributions import Part, parts_of_kind
from ...problem.newton_step import NewtonStep
from ..constants import FARADAY
from ..electrodes.parts import Capacitor
from ..equations import CellEquations
from ..phases.liquid import Liquid

DIFFUSIVE_FLOOR = 1e-4  # of what diffuses across the cell
STORAGE_FLOOR = 1e-9  # of what the cell holds, over the length of a time step


class Guide(abc.ABC):
    """Leads Newton's method: it makes first guesses, and limits steps.

    It keeps no reference to its problem, so that the problem is freed as soon as it is
    dropped."""

    def __init__(self, liquid: Liquid, parts: Sequence[Part]) -> None:
        self.liquid = liquid
        self.context = liquid.context
        self.parts = parts
        self._capacitors = parts_of_kind(parts, Capacitor)

    @abc.abstractmethod
    def guess(self, equations: CellEquations, solve_for_potential: Callable[[], None]) -> bool:
        """Set the guess of a cold solve. Returns whether the residual is a poor guide from
        there."""

    @abc.abstractmethod
    def approximating_schur(self) -> AbstractContextManager[None]:
        """Inside this block, a potential's block of the Jacobian stands in for its Schur
        complement."""

    @property
    @abc.abstractmethod
    def usual_residual(self) -> float:
        """The norm of the residual beyond which a few stiff rows hold most of it."""

    @abc.abstractmethod
    def shortening(self, step: NewtonStep) -> float:
        """The factor by which a step is too long for several unknowns together. Collective."""

    @abc.abstractmethod
    def penalty_terms(self) -> Terms:
        """The penalties that hold a field so tightly that its last digit makes a flux."""

    @abc.abstractmethod
    def floors(self, penalty: float) -> dict[str, float]:
        """The round-off in the balance of each of the liquid's accounts, in mol/s. Below it, a cell
        at rest would never balance. `penalty` is the integral of the `penalty_terms`.
        Collective."""

    def charging_floor(self) -> float:
        """The round-off in the charge that the double layers store at 1 V, in mol/s."""
        rate_of = self.context.d_dt.capacitor_rate
        current = sum(c.farads() * rate_of(c.terminal) for c in self._capacitors)
        return STORAGE_FLOOR * current / FARADAY
