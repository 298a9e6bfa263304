"""Where a transient starts."""

import basix
import numpy as np
import ufl

from ..fem.jit import Compiler
from ..meshing.arrays import Floats
from ..meshing.mapping import values_at
from ..model.case import electrodes_of
from .balances import Ledger
from .characteristics import Characteristics
from .constants import FARADAY
from .system import CNPSystem

_REACH = 200  # from the equilibrium potentials, in RT/F
_STIFFNESS = 1e5  # of a double layer that is held, over the electrolyte's conductance
_CHUNK = 2000  # cells


def initial_concentrations(system: CNPSystem, compiler: Compiler) -> Floats:
    """Scaled. A projection keeps each cell's amounts, also beside a jump."""
    scales, dofs = system.scales, system.space.dofmap.list
    fields = np.array([np.full(dofs.size, s.concentration, float) for s in scales.kept])
    if system.given.initial:
        element = system.space.element.basix_element
        points, weights = basix.make_quadrature(element.cell_type, 2 * element.degree + 3)
        volume = abs(ufl.det(ufl.Jacobian(system.mesh)))
        given = ufl.as_vector([volume, *(system.given.initial[k] for k in system.kept)])
        expression, basis = compiler.expression(given, points), values_at(element, points)
        for first in range(0, len(dofs), _CHUNK):
            cells = np.arange(first, min(first + _CHUNK, len(dofs)), dtype=np.int32)
            values = expression.eval(system.mesh, cells).reshape(len(cells), len(points), -1)
            tests = basis.T * (weights * values[:, :, 0])[:, None]
            nodal = np.linalg.solve(tests @ basis, tests @ values[:, :, 1:])
            fields[:, dofs[cells]] = nodal.transpose(2, 0, 1)
    return np.asarray(fields / [[scales.concentrations[k]] for k in system.kept])


def hold(
    system: CNPSystem, concentrations: Floats, survey: Characteristics, ledger: Ledger
) -> None:
    """Set the system up so that a solve finds the potentials, and changes nothing else."""
    timing = system.accumulation
    assert timing is not None
    for functions in (system.unknowns, timing.past):
        for function, values in zip(functions, [0, *concentrations], strict=True):
            function.x.array[:] = values
    timing.transport.value, timing.rate.value = 0, system.scales.slowest_rate
    scales, voltages = system.scales, _rest_potentials(system, ledger)
    mobile = (
        s.charge**2 * survey.diffusivities[s.name] * s.concentration for s in system.case.species
    )
    conductance = FARADAY / scales.thermal_voltage * sum(mobile) / survey.length
    for electrode in electrodes_of(system.case):
        if electrode.capacitance and electrode.name in voltages:
            timing.past_voltages[electrode.name].value = voltages[electrode.name]
            timing.layer_rates[electrode.name].value = (
                _STIFFNESS * conductance / electrode.capacitance
            )


def _rest_potentials(system: CNPSystem, ledger: Ledger) -> dict[str, float]:
    """Of the double layers, at open circuit. It lacks those whose reactions cannot balance."""
    charged = [e for e in electrodes_of(system.case) if e.capacitance]
    reacting = [e for e in charged if e.reactions]
    dials = [system.electrodes.potentials[e.name] for e in reacting]
    given = [float(dial.value) for dial in dials]
    system.reference_potential.value = 0

    def currents(potentials: Floats) -> Floats:
        for dial, potential in zip(dials, potentials, strict=True):
            dial.value = potential
        statement = ledger.read()
        return np.array([statement.current(e.name) for e in reacting])

    middle = np.array([np.mean([r.equilibrium_potential for r in e.reactions]) for e in reacting])
    reach = _REACH * system.scales.thermal_voltage
    has_rest = (currents(middle - reach) < 0) & (currents(middle + reach) > 0)
    while has_rest.any() and (reach := reach / 2) > 1e-13:
        middle -= reach * np.sign(currents(middle))
    currents(np.array(given))
    found = {e.name: float(v) for e, v, has in zip(reacting, middle, has_rest, strict=True) if has}
    return found | {e.name: 0.0 for e in charged if not e.reactions}
