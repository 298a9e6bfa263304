"""Fixed concentrations, and perhaps a fixed potential, imposed weakly by the interior penalty."""

from collections.abc import Iterator, Mapping

from ...cell.readouts import Readout
from ...fem.symbols import Expr
from ...model.boundaries import Reservoir
from ...problem.contributions import Contribution, Flux, Source, Transport
from ..constants import CHARGE
from ..ledger import Ledger
from ..phases.liquid import Liquid
from ..resolution.layer_checks import SteepPotentialCheck


def contributions(reservoir: Reservoir, liquid: Liquid) -> Iterator[Contribution]:
    scheme = liquid.scheme
    ds = scheme.ds(reservoir.name)
    c = liquid.concentrations
    D = liquid.law.diffusivities
    kappa = liquid.potential_flux.coefficient
    cross = liquid.potential_flux.cross
    held = {k: _held_concentration(reservoir, liquid, k) for k in c}

    def symmetry(account: str, coefficient: Expr, inside: Expr, outside: Expr) -> Transport:
        return Transport(
            account, lambda v: scheme.symmetry_term(coefficient, inside, outside, v) * ds
        )

    for k, a in cross.items():
        yield symmetry(CHARGE, a, c[k], held[k])
    charge_outflow = 0
    if reservoir.potential is not None:
        held_psi = _held_potential(reservoir, liquid)
        by_diffusion = sum(scheme.cross_diffusive_outflow(a, c[k]) for k, a in cross.items())
        charge_outflow = scheme.diffusive_outflow(kappa, liquid.psi, held_psi) + by_diffusion
        yield Source(CHARGE, -charge_outflow, ds)  # like an electrode's, it counts as turnover
        yield symmetry(CHARGE, kappa, liquid.psi, held_psi)

    outflows = {}
    for k in liquid.species_unknowns:
        outflows[k] = scheme.diffusive_outflow(D[k], c[k], held[k])
        outflows[k] += scheme.advective_outflow(liquid.law.drift(k), c[k], held[k])
    for k, outflow in liquid.closure.completed(outflows, total_charge=charge_outflow).items():
        yield Flux(k, -outflow, ds)
        yield symmetry(k, D[k], c[k], held[k])


def readouts(reservoir: Reservoir, liquid: Liquid, ledger: Ledger) -> Iterator[Readout]:
    if liquid.charges:
        yield SteepPotentialCheck(reservoir.name, liquid)


def _held_concentration(reservoir: Reservoir, liquid: Liquid, species: str) -> Expr:
    """What each material on the boundary holds of a species, beside the reservoir's solution."""
    context = liquid.context
    in_solution = context.given.feed_concentration[reservoir.name, species]
    solution = _plain_concentrations(reservoir)
    admitted = context.zones.piecewise(lambda m: m.admitted(species, in_solution, solution))
    return context.driven(admitted, at_rest=liquid.bulk[species])


def _held_potential(reservoir: Reservoir, liquid: Liquid) -> Expr:
    """The psi on the boundary: the reservoir's, plus the step to the material that lies there."""
    context = liquid.context
    volts = context.driven(
        context.given.reservoir_potential[reservoir.name], context.rest_potential
    )
    solution = _plain_concentrations(reservoir)
    step = context.zones.piecewise(lambda material: material.at_rest(solution).potential)
    step_at_rest = context.zones.piecewise(lambda material: material.at_rest().potential)
    return (volts - context.origin) / context.thermal_voltage + context.driven(step, step_at_rest)


def _plain_concentrations(reservoir: Reservoir) -> Mapping[str, float]:
    return {k: c for k, c in reservoir.concentrations.items() if isinstance(c, float)}
