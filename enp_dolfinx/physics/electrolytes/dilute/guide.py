"""Leads the solvers through the equations of a dilute solution."""

import contextlib
import math
from collections.abc import Callable, Iterator

import numpy as np
from mpi4py import MPI

from ....control import CONTROL
from ....fem.integrals import Terms
from ....meshing.arrays import Floats
from ....model.boundaries import Reservoir
from ....model.case import conductors_of, electrodes_of
from ....model.chemistry.reactions import NERNST
from ....problem.newton_step import NewtonStep
from ....problem.parameters import ORIGIN
from ....problem.time_derivative import EVOLVE, RATE
from ...constants import CHARGE
from ...equations import CellEquations
from ...guidance.guide import DIFFUSIVE_FLOOR, STORAGE_FLOOR, Guide
from ...guidance.uniform_start import start_uniform
from ...surface.rates import FILM
from ...surface.site import LAYER, VOLUME_LAYER

_PENALTY_FLOOR = 1e-10  # of D c times the boundaries' penalty, which magnifies c's last digit


class DiluteGuide(Guide):
    def guess(self, equations: CellEquations, solve_for_potential: Callable[[], None]) -> bool:
        """The paper's guess: the bulk, and the potential that goes with it. If the kinetics alone
        would drive an electrode far past its limiting current, they are put behind a diffusion
        layer for this. Returns whether they would."""
        setup = self.context.setup
        with self.approximating_schur():
            start_uniform(equations)
            limited = equations.balances().currents
        free = equations.balances().currents
        is_hard_driven = any(abs(free[k]) > CONTROL.hard_driven * abs(limited[k]) for k in free)
        if not setup.closure.has_potential:
            return is_hard_driven
        has_given_current = any(c.current is not None for c in conductors_of(setup.case))
        if is_hard_driven or has_given_current:
            with self.approximating_schur():
                solve_for_potential()
        elif not setup.gauge.has_zero_mean:
            start_uniform(equations, near=equations.parameters[ORIGIN])
            solve_for_potential()
        return is_hard_driven

    @contextlib.contextmanager
    def approximating_schur(self) -> Iterator[None]:
        """Put the kinetics behind a diffusion layer. By the potential's own block, fast kinetics
        pin it to the electrode. In truth the concentrations give way, and an electrode conducts no
        better than its diffusion layer."""
        parameters = self.context.parameters
        scales = self.context.setup.scales
        rate = parameters[RATE]  # of a time step, or 0
        layer = scales.diffusion_layer
        renewal_time = 1 / (scales.renewal_rate + rate)
        if rate:  # while the concentrations are held, they do not give way at all
            layer = min(layer, math.sqrt(parameters[EVOLVE] * scales.diffusivity / rate))
            renewal_time *= parameters[EVOLVE]
        volume_layer = scales.diffusivity * renewal_time
        with parameters.at(LAYER, layer), parameters.at(VOLUME_LAYER, volume_layer):
            yield

    @property
    def usual_residual(self) -> float:
        return self.context.setup.scales.limiting_residual

    def shortening(self, step: NewtonStep) -> float:
        """A step that empties the electrolyte leaves it no conductivity, and Newton does not come
        back from there. One species may still dip below zero, as it can in a solution on a coarse
        mesh."""
        of_scalars = np.abs(step.scalars).max(initial=0) / CONTROL.potential_step
        if not self.liquid.charges:
            return float(of_scalars)
        by_node = self._depletion(step) / CONTROL.depletion
        if any(material.has_jumps for material in self.context.setup.materials):
            # No guess knows the limiting current at such a face. The first step would empty the
            # layer beside it, and cutting the whole step for that would stall. So each node is held
            # back alone.
            by_node = np.maximum(by_node, 1)
            by_node = np.where(by_node * CONTROL.least_damping < 1, by_node, 1)
            for name in self.liquid.species_unknowns:
                step.decrements[name][:] /= by_node
            return float(of_scalars)
        by_depletion = self.context.mesh.comm.allreduce(by_node.max(initial=0), MPI.MAX)
        is_already_empty = by_depletion * CONTROL.least_damping >= 1
        return float(of_scalars if is_already_empty else max(of_scalars, by_depletion))

    def _depletion(self, step: NewtonStep) -> Floats:
        """The share of the ionic strength that a step takes away, at each owned node."""
        setup = self.context.setup
        closure = setup.closure
        scales = setup.scales.concentrations
        ions = [name for name in self.liquid.species_unknowns if name in closure.charges]
        fixed_charge = self.liquid.nodal_fixed_charge()
        if isinstance(fixed_charge, np.ndarray):
            fixed_charge = fixed_charge[: self.context.scheme.owned_nodes]
        present = closure.completed({k: scales[k] * step.values[k] for k in ions}, -fixed_charge)
        lost = closure.completed({k: scales[k] * step.decrements[k] for k in ions})
        strength = sum(z * z * present[k] for k, z in closure.charges.items())
        loss = sum(z * z * lost[k] for k, z in closure.charges.items())
        return np.asarray(np.divide(loss, strength, where=strength > 0, out=np.zeros_like(loss)))

    def penalty_terms(self) -> Terms:
        """The penalties at reservoirs, at reversible electrodes, and on faces with jumps."""
        setup = self.context.setup
        scheme = self.context.scheme
        reservoirs = [b.name for b in setup.case.boundaries if isinstance(b, Reservoir)]
        penalties = dict.fromkeys(reservoirs, scheme.boundary_penalty)
        for electrode in electrodes_of(setup.case):
            if any(reaction.kinetics == NERNST for reaction in electrode.reactions):
                penalties[electrode.name] = scheme.boundary_penalty / FILM
        terms: Terms = {("penalty", k): (penalties[k], scheme.ds(k)) for k in sorted(penalties)}
        if any(material.has_jumps for material in setup.materials):
            terms["penalty on faces"] = scheme.penalty, scheme.between_regions
        return terms

    def floors(self, penalty: float) -> dict[str, float]:
        setup = self.context.setup
        characteristics = setup.characteristics
        closure = setup.closure
        sizes = self._concentration_sizes()
        conductance = max(DIFFUSIVE_FLOOR * characteristics.shape_factor, _PENALTY_FLOOR * penalty)
        floors = {
            k: conductance * characteristics.diffusivities[k] * size for k, size in sizes.items()
        }
        charge_floor = sum(abs(z) * floors[ion] for ion, z in closure.charges.items())
        floors |= closure.dependent_floors(charge_floor)
        step_rate = self.context.parameters[RATE]
        for name, size in sizes.items():
            floors[name] += STORAGE_FLOOR * step_rate * characteristics.volume * size
        floors[CHARGE] = charge_floor + self.charging_floor()
        return floors

    def _concentration_sizes(self) -> dict[str, float]:
        """Each species' scale, or its rise above that if this is more. A dissolving electrode can
        raise a concentration, and so its round-off, far above its scale. Collective."""
        setup = self.context.setup
        scales = setup.scales.concentrations
        unknowns = self.liquid.species_unknowns
        peaks = np.array([unknown.x.array.max(initial=1) for unknown in unknowns.values()])
        self.context.mesh.comm.Allreduce(MPI.IN_PLACE, peaks, MPI.MAX)
        rises = {
            name: scales[name] * (peak - 1)
            for name, peak in zip(unknowns, peaks.tolist(), strict=True)
        }
        rises |= setup.closure.dependent_sizes(rises)
        return {name: max(scales[name], rise) for name, rise in rises.items()}
