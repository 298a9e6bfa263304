"""The scalar unknowns beside the fields, and the conditions that fix them.

Each controlled electrode adds its potential, in RT/F. Each amount that a closed cell keeps adds
a uniform source, and so does a mean potential. These sources come out as 0.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import ufl
from dolfinx import fem, la
from ufl.algorithms import expand_derivatives

from ..fem.integrals import Integrals, Terms
from ..fem.jit import Compiler
from ..meshing.arrays import Floats
from ..model.case import reactions_of
from ..parallel import global_sum
from ..physics.constants import FARADAY
from ..physics.system import CNPSystem
from ..solvers.time.totals import on_concentrations, volume_shares


@dataclass(frozen=True)
class Control:
    """The conditions on the controlled electrodes: by_current I + by_potential V = goal."""

    by_current: Floats
    by_potential: Floats
    goal: Floats

    @staticmethod
    def of_currents(currents: Floats) -> "Control":
        identity = np.eye(len(currents))
        return Control(identity, 0 * identity, currents)

    @staticmethod
    def of_potentials(potentials: Floats) -> "Control":
        identity = np.eye(len(potentials))
        return Control(0 * identity, identity, potentials)

    @staticmethod
    def of_ray(start: Floats, direction: Floats, push: float) -> "Control":
        """The currents lie on a ray, and `push` is the sum of the potentials that drive them."""
        leader = int(np.argmax(np.abs(direction)))
        by_current, by_potential = np.eye(len(start)), np.zeros((len(start),) * 2)
        by_current[:, leader] -= direction / direction[leader]
        by_potential[leader] = np.sign(direction)
        goal = by_current @ start
        goal[leader] = push
        return Control(by_current, by_potential, goal)


@dataclass(frozen=True)
class Border:
    """The Jacobian's extra rows and columns, by scalar, field and owned degree of freedom."""

    rows: Floats
    columns: Floats
    corner: Floats


class Conditions:
    """Currents are here in the units of a residual. `control` is None for the case's own."""

    def __init__(self, system: CNPSystem, compiler: Compiler) -> None:
        self._system = system
        self._names = names = system.closure.controlled
        self.control: Control | None = None
        self._sources = np.zeros(len(system.closure.conserved) + system.closure.has_zero_mean)
        self.size = len(names) + len(self._sources)

        terms: Terms = {}
        self._rows, self._columns = [], []
        for name in names:
            ds, potential = system.scheme.ds(name), system.electrodes.variables[name]
            parts = system.currents_of(name).values()
            terms["current", name] = sum(parts), ds
            terms["gross", name] = sum(map(abs, parts)), ds
            terms["slope", name] = ufl.diff(sum(parts), potential), ds
            rows = [ufl.derivative(sum(parts) * ds, unknown) for unknown in system.unknowns]
            columns = [ufl.diff(_on(form, ds), potential) for form in system.residual]
            self._rows.append(compiler.forms(list(map(_unless_zero, rows))))
            self._columns.append(compiler.forms(list(map(_unless_zero, columns))))
        self._integrals = Integrals(system.mesh, terms, compiler)

        self._share = np.zeros(system.space.dofmap.index_map.size_local)  # of the volume
        if len(self._sources):
            self._share = volume_shares(system, compiler)

    @property
    def values(self) -> Floats:
        return np.concatenate([self.potentials, self._sources])

    @values.setter
    def values(self, values: Floats) -> None:
        thermal, count = float(self._system.thermal_voltage.value), len(self._names)
        for name, value in zip(self._names, values[:count], strict=True):
            self._system.electrodes.potentials[name].value = thermal * value
        self._sources = np.array(values[count:])

    @property
    def potentials(self) -> Floats:
        volts = [float(self._system.electrodes.potentials[name].value) for name in self._names]
        return np.array(volts) / float(self._system.thermal_voltage.value)

    @property
    def current_unit(self) -> float:
        """Not that of a trace which a bulk reaction replenishes, or which no electrode uses: the
        current's round-off would then outweigh the rest of the residual."""
        rates = self._system.scales.equation_rates
        used = {name for r in reactions_of(self._system.case) for name in r.participants}
        return FARADAY * min(rates[name] for name in used or rates)

    @property
    def given_currents(self) -> Floats:
        given = [float(self._system.given_currents[name].value) for name in self._names]
        return np.array(given) / self.current_unit

    def currents(self) -> Floats:
        return self._read("current")[0]

    def residual(self) -> Floats:
        control = self._control()
        on_electrodes = (
            control.by_current @ self.currents() + control.by_potential @ self.potentials
        )
        return np.concatenate([on_electrodes - control.goal, self._excess()])

    def add_sources(self, residual: Sequence[Floats]) -> None:
        for block, strength in zip(residual, self._sources @ self._levels()[0], strict=True):
            block += strength * self._share

    def border(self) -> Border:
        control, thermal = self._control(), float(self._system.thermal_voltage.value)
        shape = len(self._names), len(self._system.unknowns), len(self._share)
        slopes, columns = (
            np.array([[self._assembled(form) for form in row] for row in forms]).reshape(shape)
            for forms in (self._rows, self._columns)
        )
        rows = np.tensordot(control.by_current / self.current_unit, slopes, 1)
        levels = self._levels()[0][:, :, None] * self._share
        corner = np.zeros((self.size, self.size))
        corner[: shape[0], : shape[0]] = (
            control.by_current * thermal * self._read("slope")[0] + control.by_potential
        )
        return Border(
            np.concatenate([rows, levels]), np.concatenate([thermal * columns, levels]), corner
        )

    def mismatches(self, least_current: float) -> dict[str, float]:
        """How far the case's own conditions are from being met, relatively."""
        currents, gross = self._read("current", "gross")
        scale = np.maximum(gross, least_current / self.current_unit)
        errors = np.abs(currents - self.given_currents) / scale
        found = {f"current of '{k}'": float(e) for k, e in zip(self._names, errors, strict=True)}
        if len(self._sources):
            name = "conserved amount" if self._system.closure.conserved else "mean potential"
            found[name] = float(np.abs(self._excess()).max())
        return found

    def _control(self) -> Control:
        return self.control or Control.of_currents(self.given_currents)

    def _excess(self) -> Floats:
        owned = len(self._share)
        local = [unknown.x.array[:owned] @ self._share for unknown in self._system.unknowns]
        weights, goals = self._levels()
        return np.asarray(weights @ global_sum(self._system.mesh.comm, local) - goals)

    def _levels(self) -> tuple[Floats, Floats]:
        """The weights of the unknowns' means in each level that is kept, and its value."""
        system = self._system
        weights, goals = np.zeros((len(self._sources), len(system.unknowns))), 0 * self._sources
        sums = on_concentrations(system, system.closure.conserved)
        weights[: len(sums), 1:] = sums * [float(system.typical[k].value) for k in system.kept]
        goals[: len(sums)] = sums @ [float(system.bulk[k].value) for k in system.kept]
        if system.closure.has_zero_mean:
            weights[-1, 0] = 1
            goals[-1] = -system.reference_potential.value / system.thermal_voltage.value
        largest = np.abs(weights).max(axis=1)
        return weights / largest[:, None], goals / largest

    def _read(self, *kinds: str) -> Floats:
        values = self._integrals.evaluate()
        return (
            np.array([[values[kind, k] for k in self._names] for kind in kinds]) / self.current_unit
        )

    def _assembled(self, form: fem.Form | None) -> Floats:
        if form is None:
            return 0 * self._share
        vector = fem.assemble_vector(form)
        vector.scatter_reverse(la.InsertMode.add)
        return np.array(vector.array[: len(self._share)])


def _on(form: ufl.Form, ds: ufl.Measure) -> ufl.Form:
    on_boundary = form.integrals_by_type("exterior_facet")
    return ufl.Form([part for part in on_boundary if part.subdomain_id() == ds.subdomain_id()])


def _unless_zero(form: ufl.Form) -> ufl.Form | None:
    expanded = expand_derivatives(form)
    return None if expanded.empty() else expanded
