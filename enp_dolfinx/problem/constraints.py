"""The scalar unknowns beside the fields, and the constraints that fix them.

Each terminal with a given current adds its potential. Each mean that is prescribed adds a uniform
source, which comes out as 0.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np
import ufl
from dolfinx import fem
from ufl.algorithms import expand_derivatives

from ..fem.geometry import Geometry
from ..fem.integrals import Integrals, Terms, derivative, summed, vector_of
from ..fem.jit import Compiler
from ..fem.symbols import Expr
from ..meshing.arrays import Floats
from ..parallel import global_sum
from .contributions import MeanConstraint, Terminal
from .layout import Layout, Role


@dataclass(frozen=True)
class Circuit:
    """The constraints on the terminals: by_current I + by_potential V = goal."""

    by_current: Floats
    by_potential: Floats
    goal: Floats

    @staticmethod
    def of_currents(currents: Floats) -> "Circuit":
        return Circuit(np.eye(len(currents)), np.diag(0 * currents), currents)

    @staticmethod
    def of_potentials(potentials: Floats) -> "Circuit":
        return Circuit(np.diag(0 * potentials), np.eye(len(potentials)), potentials)

    @staticmethod
    def of_ray(start: Floats, direction: Floats, push: float) -> "Circuit":
        """The currents lie on a ray, and `push` is the sum of the potentials that drive them."""
        leader = int(np.argmax(np.abs(direction)))
        by_current, by_potential = np.eye(len(start)), np.zeros((len(start),) * 2)
        by_current[:, leader] -= direction / direction[leader]
        by_potential[leader] = np.sign(direction)
        goal = by_current @ start
        goal[leader] = push
        return Circuit(by_current, by_potential, goal)


@dataclass(frozen=True)
class Border:
    """The Jacobian's extra rows and columns, by scalar and by owned entry of all the fields."""

    rows: Floats
    columns: Floats
    corner: Floats


class Means:
    """The mean of each unknown over the liquid in its part of the domain.

    `shares` weigh the owned nodes."""

    def __init__(self, layout: Layout, geometry: Geometry, compiler: Compiler) -> None:
        self._comm, self.shares = layout.comm, []
        for unknown in layout:
            space = unknown.function_space
            dx = geometry.measure("dx", space.mesh)(degree=2 * geometry.degree + 1)
            volumes = vector_of(compiler.form(geometry.porosity * ufl.TestFunction(space) * dx))
            self.shares.append(volumes / self._comm.allreduce(volumes.sum()))

    def __call__(self, fields: Sequence[Floats]) -> Floats:
        pairs = zip(fields, self.shares, strict=True)
        return global_sum(self._comm, [field[: len(share)] @ share for field, share in pairs])

    def restore(self, fields: Sequence[Floats], weights: Floats, totals: Floats) -> None:
        """Make each weighted sum of the means equal its total, by the least relative change."""
        sizes = list(map(np.abs, fields))
        slopes = weights * self(sizes)
        norms = np.abs(slopes).sum(axis=1) + np.finfo(float).tiny
        lacking = (totals - weights @ self(fields)) / norms
        factors = np.linalg.lstsq(slopes / norms[:, None], lacking, rcond=1e-12)[0]
        for field, factor, size in zip(fields, factors, sizes, strict=True):
            field += factor * size


class ScalarConstraints:
    """Potentials are over their scale here, and currents over `current_scale`, which makes them
    comparable with the fields' residual. A `circuit` stands in for the given currents."""

    def __init__(
        self,
        geometry: Geometry,
        layout: Layout,
        residual: Sequence[ufl.Form],
        terminals: Collection[Terminal],
        levels: Sequence[MeanConstraint],
        origin: Expr,
        compiler: Compiler,
    ) -> None:
        self._layout, self._levels, self._origin = layout, levels, origin
        self._sources = np.zeros(len(levels))
        self._means = Means(layout, geometry, compiler) if levels else None
        self.terminals = [t for t in terminals if t.given_current is not None]
        self._given: list[Expr] = [terminal.given_current for terminal in self.terminals]
        self.circuit: Circuit | None = None
        self.size = len(self.terminals) + len(levels)

        terms: Terms = {}
        self._rows, self._columns = [], []
        self._circuits = [connected(terminal, terminals) for terminal in self.terminals]
        for circuit in self._circuits:
            for terminal in circuit:
                name, ds, parts = terminal.name, terminal.measure, terminal.densities.values()
                terms["current", name] = sum(parts), ds
                terms["gross", name] = sum(map(abs, parts)), ds
                terms["slope", name] = ufl.diff(sum(parts), terminal.variable), ds
            current = summed(sum(t.densities.values()) * t.measure for t in circuit)
            self._rows.append(compiler.forms([derivative(current, u) for u in layout]))
            self._columns.append(compiler.forms([_slope(form, circuit) for form in residual]))
        self._integrals = Integrals(geometry.mesh, terms, compiler)

    @property
    def values(self) -> Floats:
        return np.concatenate([self.potentials, self._sources])

    @values.setter
    def values(self, values: Floats) -> None:
        for terminal, value in zip(self.terminals, values, strict=False):
            terminal.potential.value = self._layout.potential_scale * value
        self._sources = np.array(values[len(self.terminals) :])

    @property
    def potentials(self) -> Floats:
        return np.array([float(t.potential) for t in self.terminals]) / self._layout.potential_scale

    def potentials_in(self, scalars: Floats, names: Sequence[str]) -> Floats:
        """In V, what these values of the scalars hold for some terminals: 0 if theirs is given."""
        own = {
            t.name: scalar for c, scalar in zip(self._circuits, scalars, strict=False) for t in c
        }
        return self._layout.potential_scale * np.array([own.get(name, 0.0) for name in names])

    @property
    def current_scale(self) -> float:
        return min((float(terminal.current_scale) for terminal in self.terminals), default=1.0)

    @property
    def given_currents(self) -> Floats:
        return np.array(list(map(float, self._given))) / self.current_scale

    def currents(self) -> Floats:
        return self._read("current")[0]

    def residual(self) -> Floats:
        circuit = self._circuit()
        sides = circuit.by_current @ self.currents() + circuit.by_potential @ self.potentials
        return np.concatenate([sides - circuit.goal, self._excess()])

    def sources(self) -> Floats:
        """What the uniform sources add to the fields' residual."""
        return self._sources @ self._level_rows()

    def border(self) -> Border:
        circuit, scale, count = self._circuit(), self._layout.potential_scale, len(self.terminals)
        levels = self._level_rows()
        slopes, columns = (
            np.reshape([self._assembled(row) for row in forms], (count, levels.shape[1]))
            for forms in (self._rows, self._columns)
        )
        rows = circuit.by_current / self.current_scale @ slopes
        corner = np.zeros((self.size, self.size))
        corner[:count, :count] = circuit.by_current * scale * self._read("slope")[0]
        corner[:count, :count] += circuit.by_potential
        return Border(np.vstack([rows, levels]), np.vstack([scale * columns, levels]), corner)

    def mismatches(self, least_current: float) -> dict[str, float]:
        """How far the problem's own constraints are from being met, relatively."""
        currents, gross = self._read("current", "gross")
        scale = np.maximum(gross, least_current / self.current_scale)
        errors = [*(currents - self.given_currents) / scale, *self._excess()]
        names = [f"current of '{t.name}'" for t in self.terminals] + [k.name for k in self._levels]
        return dict(zip(names, np.abs(errors).tolist(), strict=True))

    def _circuit(self) -> Circuit:
        return self.circuit or Circuit.of_currents(self.given_currents)

    def _weights(self) -> tuple[Floats, Floats]:
        """The weights of the mean constraints, and their goals. The largest weight of each is 1."""
        table = np.array([[*map(float, k.weights), float(k.goal)] for k in self._levels])
        table /= np.abs(table[:, :-1]).max(axis=1, keepdims=True)
        return table[:, :-1], table[:, -1]

    def _level_rows(self) -> Floats:
        if not self._means:
            return np.zeros((0, sum(unknown.owned for unknown in self._layout)))
        return np.hstack(list(map(np.outer, self._weights()[0].T, self._means.shares)))

    def _excess(self) -> Floats:
        if not self._means:
            return np.zeros(0)
        layout, (weights, goals) = self._layout, self._weights()
        means = self._means([unknown.x.array for unknown in layout])
        means[layout.indices(Role.POTENTIAL)] += float(self._origin) / layout.potential_scale
        return np.asarray(weights @ means - goals)

    def _read(self, *kinds: str) -> Floats:
        values = self._integrals.evaluate()
        table = [
            [sum(values[k, t.name] for t in circuit) for circuit in self._circuits] for k in kinds
        ]
        return np.array(table) / self.current_scale

    def _assembled(self, forms: Sequence[fem.Form | None]) -> Floats:
        pairs = zip(forms, self._layout, strict=True)
        return np.concatenate([vector_of(f) if f else np.zeros(u.owned) for f, u in pairs])


def connected(terminal: Terminal, terminals: Collection[Terminal]) -> list[Terminal]:
    """Those that share its potential, itself among them."""
    return [other for other in terminals if other.variable is terminal.variable]


def _slope(form: ufl.Form, circuit: Sequence[Terminal]) -> ufl.Form | None:
    """The derivative by the terminals' potential, or None if it is zero."""
    places = {(t.measure.integral_type(), t.measure.subdomain_id()) for t in circuit}
    own = [
        part for part in form.integrals() if (part.integral_type(), part.subdomain_id()) in places
    ]
    slope = expand_derivatives(ufl.diff(ufl.Form(own), circuit[0].variable)) if own else None
    return None if slope is None or slope.empty() else slope
