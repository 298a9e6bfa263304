"""Derivatives in time. An implicit step writes each as a rate times a change from the past."""

from collections.abc import Mapping, Sequence

from dolfinx import fem

from ..fem.symbols import Expr, constant, dial
from ..model.boundaries import Electrode


class Accumulation:
    """All but the capacitances is for the integrator to set.

    Attributes:
        past: Of each unknown.
        rate: In 1/s.
        transport: 1, or 0 to hold the concentrations at their past values.
        past_voltages, layer_rates: For each electrode with a double layer, its past potential
            from the origin of psi, and its own `rate`.
    """

    def __init__(self, unknowns: Sequence[fem.Function], electrodes: Sequence[Electrode]) -> None:
        mesh = unknowns[0].function_space.mesh
        self.past = [fem.Function(unknown.function_space) for unknown in unknowns]
        self.rate, self.transport = dial(mesh), dial(mesh, 1)
        self._capacitances = {
            e.name: constant(mesh, e.capacitance) for e in electrodes if e.capacitance
        }
        self.past_voltages = {name: dial(mesh) for name in self._capacitances}
        self.layer_rates = {name: dial(mesh) for name in self._capacitances}

    @property
    def dials(self) -> list[fem.Constant]:
        return [self.rate, self.transport, *self.past_voltages.values(), *self.layer_rates.values()]

    def charging(
        self, voltages: Mapping[str, Expr], psi: Expr, thermal_voltage: Expr
    ) -> dict[str, Expr]:
        """The current density into each double layer. `voltages` are from the origin of psi."""
        rise = thermal_voltage * (psi - self.past[0])
        return {
            name: capacitance
            * self.layer_rates[name]
            * (voltages[name] - self.past_voltages[name] - rise)
            for name, capacitance in self._capacitances.items()
        }

    def conductances(self) -> dict[str, float]:
        """Of each double layer within this step, in S/m²."""
        return {
            k: float(c.value * self.layer_rates[k].value) for k, c in self._capacitances.items()
        }
