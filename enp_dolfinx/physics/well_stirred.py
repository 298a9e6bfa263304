"""A bath of uniform composition, in which the potential is the only field."""

import contextlib
import functools
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence

import basix
import numpy as np
from mpi4py import MPI

from ..control import CONTROL
from ..fem.integrals import Terms
from ..meshing.arrays import Floats, Integers
from ..meshing.mapping import cells_behind
from ..model.boundaries import Reservoir
from ..model.case import electrodes_of
from ..model.rules.chemistry import DOUBLE_LAYER, SOLID
from .constants import FARADAY
from .electrolyte import CHARGE
from .floors import charging_floor
from .guesses import start_uniform
from .nernst_planck import NernstPlanck
from .surface.sites import LAYER
from .surface.stirred import is_linear

_FLOOR = 1e-7  # of the current that RT/F drives through the bath, and through the penalties


class WellStirred(NernstPlanck):
    @contextlib.contextmanager
    def approximating_schur(self) -> Iterator[None]:
        yield

    @property
    def usual_residual(self) -> float:
        return 1.0

    def guess(self, solve_for_potential: Callable[[], None]) -> bool:
        """The electrodes start behind a thick film of the bath, which makes them nearly linear.
        The film then thins, until it hardly adds to any overpotential."""
        film = self.measured.length
        with self.parameters.at(LAYER, film):
            start_uniform(self)
        for _ in range(CONTROL.patience * 2) if not self.gauge.has_zero_mean else ():
            with self.parameters.at(LAYER, film):
                solve_for_potential()
                currents = self.balances().currents
            nonlinear = (
                k for k in currents if k[0] in self._surface_nodes and k[1] != DOUBLE_LAYER
            )
            densities = [abs(currents[key]) / self.measured.areas[key[0]] for key in nonlinear]
            if max(densities, default=0) * film < FARADAY * self.scales.conductivity:
                break
            film /= CONTROL.hard_driven
        return True

    def limit_step(self, state: Sequence[Floats], step: Sequence[Floats], is_far: bool) -> float:
        """An ohmic drop may change by any amount. Only an exponential's overpotential may not."""
        moves = {id(t.variable): 0.0 for t in self.terminals.values()}
        for terminal, move in zip(self.constraints.terminals, self._scalars(step), strict=False):
            moves[id(terminal.variable)] = move
        rises = -step[0] + (step[1] if len(self.layout) > 1 else 0)  # with a solid's drop
        moved = {name: moves[id(terminal.variable)] for name, terminal in self.terminals.items()}
        changes = (
            np.abs(rises[nodes] + moved.get(name, 0)).max(initial=0)
            for name, nodes in self._surface_nodes.items()
        )
        largest = self.mesh.comm.allreduce(max(changes, default=0.0), MPI.MAX)
        cut = max(1.0, largest / CONTROL.potential_step)
        for part in step:
            part *= 1 / cut
        return float(cut)

    def _scalars(self, step: Sequence[Floats]) -> list[float]:
        """Only rank 0 has them."""
        return list(self.mesh.comm.bcast(step[-1].tolist())) if self.constraints.size else []

    @functools.cached_property
    def _surface_nodes(self) -> dict[str, Integers]:
        """The owned nodes that lie on each electrode whose kinetics are not linear, and in each
        porous solid. Those of the solids that float have no name."""
        space, cell = self.electrolyte.psi.function_space, self.mesh.basix_cell()
        normals = basix.cell.facet_outward_normals(cell)
        heights = normals @ space.element.basix_element.points.T
        on_side = heights > heights.max(axis=1, keepdims=True) - 1e-9
        nodes = {}
        for electrode in (own for own in electrodes_of(self.case) if not is_linear(own)):
            cells, sides = cells_behind(self.mesh, self.geometry.domain.facets(electrode.name))
            nodes[electrode.name] = space.dofmap.list[cells][on_side[sides]]
        for number, names in enumerate(self.measured.survey.collectors):
            if self.solid:
                inside = np.flatnonzero(self.solid.by_node[: self.layout[0].owned] == number)
                nodes |= dict.fromkeys(names or [""], inside)
        return nodes

    def _floor_terms(self) -> Terms:
        scheme, boundaries = self.electrolyte.scheme, self.case.boundaries
        names = [b.name for b in boundaries if isinstance(b, Reservoir)]
        names += [e.name for e in electrodes_of(self.case) if is_linear(e)]
        return {("penalty", k): (scheme.boundary_penalty, scheme.ds(k)) for k in sorted(names)}

    def _floors(self, integrals: Mapping[Hashable, float]) -> Mapping[str, float]:
        penalty = sum(integrals.get(("penalty", b.name), 0) for b in self.case.boundaries)
        floor = _FLOOR * (self.scales.charge_rate + self.scales.conductivity * penalty)
        floor += charging_floor(self.case, self.measured, self.electrolyte)
        return {CHARGE: floor, SOLID: floor}
