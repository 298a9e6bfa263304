"""Leads the solvers through the equation of a well-stirred bath."""

import contextlib
import functools
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager

import numpy as np

from ....control import CONTROL
from ....fem.integrals import Terms
from ....model.boundaries import Reservoir
from ....model.case import electrodes_of
from ....model.rules.chemistry import DOUBLE_LAYER
from ....problem.contributions import parts_of_kind
from ....problem.newton_step import NewtonStep
from ...constants import CHARGE, FARADAY
from ...electrodes.parts import ExponentialKinetics
from ...equations import CellEquations
from ...guidance.guide import Guide
from ...guidance.uniform_start import start_uniform
from ...kinetics.laws import is_only_reversible
from ...surface.site import LAYER, VOLUME_LAYER

_FLOOR = 1e-7  # of the current that RT/F drives through the bath, and through the penalties


class StirredGuide(Guide):
    def guess(self, equations: CellEquations, solve_for_potential: Callable[[], None]) -> bool:
        """The electrodes start behind a thick film of the bath, which makes them nearly linear.
        The film then thins, until it hardly adds to any overpotential."""
        setup = self.context.setup
        film = setup.characteristics.length
        with self._behind_film(film):
            start_uniform(equations)
        if setup.gauge.has_zero_mean:
            return True
        for _ in range(CONTROL.max_film_thinnings):
            with self._behind_film(film):
                solve_for_potential()
                density = self._largest_exponential_density(equations.balances().currents)
            drop_is_small = density * film < FARADAY * setup.scales.conductivity  # below RT/F
            if drop_is_small:
                break
            film /= CONTROL.film_thinning
        return True

    def approximating_schur(self) -> AbstractContextManager[None]:
        """There are no concentrations to give way, so the potential's block is exact."""
        return contextlib.nullcontext()

    @property
    def usual_residual(self) -> float:
        return 1.0

    def shortening(self, step: NewtonStep) -> float:
        """An ohmic drop may change by any amount. Only an exponential's overpotential may not."""
        of_liquid = step.decrements[self.liquid.psi.name]
        largest = 0.0
        for kinetics in self._exponential_kinetics:
            nodes = kinetics.nodes()
            changes = -of_liquid[nodes]
            if kinetics.drop is not None:
                changes += step.decrements[kinetics.drop.name][nodes]
            changes += step.terminals.get(kinetics.terminal or "", 0)
            largest = max(largest, np.abs(changes).max(initial=0))
        return largest / CONTROL.potential_step

    def penalty_terms(self) -> Terms:
        """The penalties at reservoirs and at reversible electrodes."""
        case = self.context.case
        scheme = self.context.scheme
        names = [boundary.name for boundary in case.boundaries if isinstance(boundary, Reservoir)]
        names += [e.name for e in electrodes_of(case) if is_only_reversible(e)]
        return {("penalty", k): (scheme.boundary_penalty, scheme.ds(k)) for k in sorted(names)}

    def floors(self, penalty: float) -> dict[str, float]:
        scales = self.context.setup.scales
        floor = _FLOOR * (scales.charge_rate + scales.conductivity * penalty)
        return {CHARGE: floor + self.charging_floor()}

    @functools.cached_property
    def _exponential_kinetics(self) -> list[ExponentialKinetics]:
        return parts_of_kind(self.parts, ExponentialKinetics)

    @contextlib.contextmanager
    def _behind_film(self, thickness: float) -> Iterator[None]:
        parameters = self.context.parameters
        in_volume = self.context.setup.scales.length * thickness
        with parameters.at(LAYER, thickness), parameters.at(VOLUME_LAYER, in_volume):
            yield

    def _largest_exponential_density(self, currents: Mapping[tuple[str, str], float]) -> float:
        """The largest mean current density of a reaction whose rate is exponential."""
        terminals = {kinetics.terminal for kinetics in self._exponential_kinetics}
        areas = self.context.setup.characteristics.areas
        densities = [
            abs(current) / areas[name]
            for (name, part), current in currents.items()
            if name in terminals and part != DOUBLE_LAYER
        ]
        return max(densities, default=0)
