"""Collects the fields, the outputs and the checks that the liquid and the terms declare."""

from ..cell.fields import InnerFlux
from ..cell.quantities import Integral
from ..cell.readouts import MeshCheck, Output, Readout, Readouts
from .equations import CellEquations
from .ledger import Ledger


def collect_readouts(equations: CellEquations) -> Readouts:
    """Gather the fields, the outputs and the checks of all terms. Collective."""
    liquid = equations.liquid
    fields = {field.name: field for field in liquid.fields()}
    for term in equations.terms:
        fields |= {field.name: field for field in term.fields()}
    ledger = Ledger(equations.context, equations.contributions, equations.terminals, fields)

    declared: list[Readout] = [*liquid.inner_fluxes()]
    # The species come in the order of the unknowns, so that like cases share their compiled code.
    for name in dict.fromkeys([*liquid.concentrations, *fields]):
        if fields[name].covers_cell:
            mean = Integral(fields[name].expression, liquid.scheme.dx) / ledger.volume
            declared.append(Output(("fields", name, "mean"), mean))
    for term in equations.terms:
        declared += term.readouts(liquid, ledger)

    return Readouts(
        fields=fields,
        outputs={item.path: item for item in declared if isinstance(item, Output)},
        currents={name: list(parts.values()) for name, parts in ledger.currents.items()},
        checks=[item for item in declared if isinstance(item, MeshCheck)],
        inner_fluxes={item.unknown: item for item in declared if isinstance(item, InnerFlux)},
    )
