"""The paper's starting point: bulk concentrations, and the potential that goes with them."""

from ..forms.balances import CHARGE, Ledger
from ..forms.cnp import CNPSystem
from ..forms.survey import Survey
from ..model.case import electrodes_of
from .linear import LinearSolver
from .options import GUESS, Options, prefixed

OPTIONS: Options = prefixed(
    GUESS, {"snes_type": "newtonls", "snes_rtol": 1e-2, "snes_max_it": 20, "snes_stol": 1e-8}
)
_MARGIN = 40  # how far a uniform potential may lie beyond all that are given, in RT/F


def start_uniform(system: CNPSystem, survey: Survey, ledger: Ledger) -> None:
    """Set bulk concentrations, and the uniform potential at which no net charge enters."""
    for species, unknown in zip(system.scales.kept, system.unknowns[1:], strict=True):
        unknown.x.array[:] = species.concentration / system.scales.concentrations[species.name]
    system.psi.x.array[:] = 0

    levels = list(survey.reservoir_potentials.values())
    for electrode in electrodes_of(system.case):
        levels += [electrode.potential - r.equilibrium_potential for r in electrode.reactions]
    thermal = system.scales.thermal_voltage
    low, high = min(levels) - _MARGIN * thermal, max(levels) + _MARGIN * thermal
    while True:
        system.reference_potential.value = middle = (low + high) / 2
        gain = ledger.read().balances[CHARGE].unaccounted
        if gain == 0 or high - low < 0.1 * thermal:
            return
        low, high = (middle, high) if gain > 0 else (low, middle)


def solve_for_potential(linear: LinearSolver) -> None:
    """Solve the charge equation alone, roughly. If that fails, its last iterate still serves."""
    problem = linear.guess_problem()
    problem.solver.setFromOptions()
    problem.solve()
