"""The scalar unknowns beside the fields, and the constraints that fix them.

Each terminal with a given current adds its potential. Each mean that is prescribed adds a uniform
source, which comes out as 0. In an array of the scalars, the potentials come first.
"""

from collections.abc import Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import ufl
from dolfinx import fem
from dolfinx.mesh import Mesh
from ufl.algorithms import expand_derivatives

from ..fem.integrals import Integrals, Terms, assemble_owned_entries, derivative, sum_forms
from ..fem.jit import Compiler
from ..fem.symbols import Expr
from ..meshing.arrays import Floats, Integers
from .circuits import Circuit, connected
from .contributions import MeanConstraint, Terminal
from .layout import Layout
from .means import Means
from .unknown import Role


@dataclass(frozen=True)
class Border:
    """What the scalars add to the Jacobian. `rows` and `columns` are by scalar and by owned entry
    of all the fields, and the `corner` is by scalar and scalar."""

    rows: Floats
    columns: Floats
    corner: Floats


class ScalarConstraints:
    """Potentials are over their scale here, and currents over `current_scale`, which makes them
    comparable with the fields' residual.

    Attributes:
        terminals: Those whose current is given.
        circuit: Other conditions that a solver imposes for a while, in place of the given currents.
        size: The number of scalar unknowns.
        row_forms: By terminal and unknown, the derivative of the terminal's current.
        column_forms: The same for that of the unknown's residual by the terminal's potential.
    """

    def __init__(
        self,
        mesh: Mesh,
        layout: Layout,
        residual: Sequence[ufl.Form],
        terminals: Collection[Terminal],
        mean_constraints: Sequence[MeanConstraint],
        origin: Expr,
        compiler: Compiler,
    ) -> None:
        self._layout = layout
        self._origin = origin
        self._mean_constraints = mean_constraints
        self._uniform_sources = np.zeros(len(mean_constraints))
        self._means = Means(layout, compiler) if mean_constraints else None
        self.terminals = [terminal for terminal in terminals if terminal.given_current is not None]
        self._given_currents: list[Expr] = [terminal.given_current for terminal in self.terminals]
        self.circuit: Circuit | None = None
        self.size = len(self.terminals) + len(mean_constraints)

        self._groups = [connected(terminal, terminals) for terminal in self.terminals]
        terms: Terms = {}
        self.row_forms: list[list[ufl.Form | None]] = []
        self.column_forms: list[list[ufl.Form | None]] = []
        for group in self._groups:
            terms |= _current_terms(group)
            current = sum_forms(sum(member.densities.values()) * member.measure for member in group)
            by_fields = [derivative(current, unknown) for unknown in layout]
            by_potential = [_derivative_by_potential(form, group) for form in residual]
            self.row_forms.append(by_fields)
            self.column_forms.append(by_potential)
        self._integrals = Integrals(mesh, terms, compiler)
        self._row_forms = [compiler.forms(forms) for forms in self.row_forms]
        self._column_forms = [compiler.forms(forms) for forms in self.column_forms]

    def current_form(self) -> tuple[ufl.Form | None, Integers]:
        """The linear form of the terminals' currents in A, and a place for each of its entries, or
        -1. Each terminal's current comes first, and then each one's slope by its potential."""
        places: dict[Hashable, int] = {}
        for index, group in enumerate(self._groups):
            for member in group:
                places["current", member.name] = index
                places["slope", member.name] = len(self._groups) + index
        keys = self._integrals.keys
        return self._integrals.form, np.array([places.get(key, -1) for key in keys])

    @property
    def values(self) -> Floats:
        """The present values of the scalar unknowns."""
        if not self.size:
            return self._uniform_sources
        return np.concatenate([self.potentials, self._uniform_sources])

    @values.setter
    def values(self, values: Floats) -> None:
        for terminal, potential in zip(self.terminals, values, strict=False):
            terminal.potential.value = self._layout.potential_scale * potential
        self._uniform_sources = np.array(values[len(self.terminals) :])

    @property
    def potentials(self) -> Floats:
        """The scaled potentials of the `terminals`."""
        volts = np.array([float(terminal.potential) for terminal in self.terminals])
        return volts / self._layout.potential_scale

    def by_terminal(self, scalars: Floats) -> dict[str, float]:
        """The entry of the `scalars` for each terminal whose potential is among them."""
        entries: dict[str, float] = {}
        for group, scalar in zip(self._groups, scalars, strict=False):
            entries |= {member.name: float(scalar) for member in group}
        return entries

    def potentials_in(self, scalars: Floats, names: Sequence[str]) -> Floats:
        """The volts that the `scalars` hold for the terminals of these names. They hold 0 for a
        terminal whose potential is given."""
        entries = self.by_terminal(scalars)
        return self._layout.potential_scale * np.array([entries.get(name, 0.0) for name in names])

    @property
    def current_scale(self) -> float:
        return min((float(terminal.current_scale) for terminal in self.terminals), default=1.0)

    @property
    def given_currents(self) -> Floats:
        return np.array([float(current) for current in self._given_currents]) / self.current_scale

    def currents(self) -> Floats:
        """The scaled current of each terminal, with those connected to it. Collective."""
        return self._by_group(self._integrals.evaluate(), "current")

    def residual(self) -> Floats:
        """The residual of each constraint. Collective."""
        circuit = self._active_circuit()
        sides = circuit.by_current @ self.currents() + circuit.by_potential @ self.potentials
        return np.concatenate([sides - circuit.goal, self._excess_of_means()])

    def sources(self) -> Floats:
        """What the uniform sources add to the fields' residual."""
        return self._uniform_sources @ self._rows_of_means()

    def border(self) -> Border:
        """The derivatives that hold a scalar or a constraint, in the present state. Collective."""
        circuit = self._active_circuit()
        volts = self._layout.potential_scale
        count = len(self.terminals)
        of_means = self._rows_of_means()

        currents_by_fields = self._assembled(self._row_forms)
        rows = circuit.by_current / self.current_scale @ currents_by_fields
        columns = volts * self._assembled(self._column_forms)
        currents_by_potential = self._by_group(self._integrals.evaluate(), "slope")
        corner = np.zeros((self.size, self.size))
        corner[:count, :count] = circuit.by_current * volts * currents_by_potential
        corner[:count, :count] += circuit.by_potential
        return Border(np.vstack([rows, of_means]), np.vstack([columns, of_means]), corner)

    def mismatches(self, least_current: float) -> dict[str, float]:
        """The relative error in each given current and each prescribed mean, by its name.
        `least_current` is the level below which a current is round-off. Collective."""
        integrals = self._integrals.evaluate()
        gross = self._by_group(integrals, "gross")
        scale = np.maximum(gross, least_current / self.current_scale)
        of_currents = (self._by_group(integrals, "current") - self.given_currents) / scale
        errors = np.abs([*of_currents, *self._excess_of_means()])
        names = [f"current of '{terminal.name}'" for terminal in self.terminals]
        names += [constraint.name for constraint in self._mean_constraints]
        return dict(zip(names, errors.tolist(), strict=True))

    def _active_circuit(self) -> Circuit:
        return self.circuit or Circuit.of_currents(self.given_currents)

    def _weights_and_goals(self) -> tuple[Floats, Floats]:
        """The mean constraints' weights by unknown, and their goals. Each constraint is scaled so
        that its largest weight is 1."""
        names = self._layout.names
        constraints = self._mean_constraints
        weights = np.array([[float(c.weights.get(name, 0)) for name in names] for c in constraints])
        goals = np.array([float(constraint.goal) for constraint in constraints])
        largest = np.abs(weights).max(axis=1)
        return weights / largest[:, None], goals / largest

    @property
    def _owned_size(self) -> int:
        return sum(unknown.owned for unknown in self._layout)

    def _rows_of_means(self) -> Floats:
        """The derivative of each mean constraint by the owned entries of all the fields."""
        if not self._means:
            return np.zeros((0, self._owned_size))
        weights, _ = self._weights_and_goals()
        pairs = zip(weights.T, self._means.shares, strict=True)
        return np.hstack([np.outer(of_unknown, shares) for of_unknown, shares in pairs])

    def _excess_of_means(self) -> Floats:
        """How far each weighted sum of means lies above its goal."""
        if not self._means:
            return np.zeros(0)
        layout = self._layout
        weights, goals = self._weights_and_goals()
        means = self._means([unknown.x.array for unknown in layout])
        means[layout.indices(Role.POTENTIAL)] += float(self._origin) / layout.potential_scale
        return np.asarray(weights @ means - goals)

    def _by_group(self, integrals: Mapping[Hashable, float], kind: str) -> Floats:
        """One kind of the `_current_terms`, summed over each group of connected terminals."""
        sums = [sum(integrals[kind, member.name] for member in group) for group in self._groups]
        return np.array(sums) / self.current_scale

    def _assembled(self, forms: Sequence[Sequence[fem.Form | None]]) -> Floats:
        """Assemble linear forms, which are by terminal and unknown, into a row for each
        terminal."""
        rows = []
        for of_terminal in forms:
            pairs = zip(of_terminal, self._layout, strict=True)
            vectors = [
                assemble_owned_entries(form) if form else np.zeros(u.owned) for form, u in pairs
            ]
            rows.append(np.concatenate(vectors))
        return np.reshape(rows, (len(forms), self._owned_size))


def _current_terms(terminals: Sequence[Terminal]) -> Terms:
    """Each terminal's current, the sum of its parts' magnitudes, and its slope by the potential."""
    terms: Terms = {}
    for terminal in terminals:
        densities = terminal.densities.values()
        slope = ufl.diff(sum(densities), terminal.variable)
        terms["current", terminal.name] = sum(densities), terminal.measure
        terms["gross", terminal.name] = sum(map(abs, densities)), terminal.measure
        terms["slope", terminal.name] = slope, terminal.measure
    return terms


def _derivative_by_potential(form: ufl.Form, group: Sequence[Terminal]) -> ufl.Form | None:
    """The derivative of a form by the potential that connected terminals share, or None if it is
    zero. Only the integrals over those terminals can hold it."""
    places = {(member.measure.integral_type(), member.measure.subdomain_id()) for member in group}
    integrals = [
        integral
        for integral in form.integrals()
        if (integral.integral_type(), integral.subdomain_id()) in places
    ]
    if not integrals:
        return None
    slope = expand_derivatives(ufl.diff(ufl.Form(integrals), group[0].variable))
    return None if slope.empty() else slope
