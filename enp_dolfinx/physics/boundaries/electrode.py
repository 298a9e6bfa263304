"""Reactions on an electrode, and the charging of its double layer."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from ...fem.symbols import Expr, scalar
from ...model.boundaries import Electrode
from ...model.case import is_stirred
from ...model.chemistry.reactions import Reaction
from ...model.rules.chemistry import DOUBLE_LAYER
from ...model.wiring import leads_of
from ...problem.contributions import Part, Source, Storage, Terminal
from ...problem.time_derivative import FLOWING
from ..constants import FARADAY
from ..electrolyte import CHARGE, Electrolyte
from ..surface.resolved import resolved_currents
from ..surface.sites import on_boundary
from ..surface.stirred import stirred_currents
from ..thermodynamics import reference_potential
from . import permeable


@dataclass(frozen=True, kw_only=True)
class ElectrodeSurface(Terminal):
    """An electrode's terminal, with what its results need.

    Attributes:
        equilibrium_potentials, overpotentials: Those of each reaction.
        concentrations: Those at the surface.
        growth_rates: Those of the reactions that have a deposit, in m/s.
    """

    equilibrium_potentials: Mapping[str, Expr]
    overpotentials: Mapping[str, Expr]
    concentrations: Mapping[str, Expr]
    growth_rates: Mapping[str, Expr]


def contributions(electrode: Electrode, e: Electrolyte) -> Iterator[Part]:
    name, ds = electrode.name, e.scheme.ds(electrode.name)
    potential, applied = e.metal_potential(leads_of(e.case.boundaries)[name])
    site, thermal_voltage = on_boundary(electrode, e), e.scales.thermal_voltage
    equilibria = {
        r.name: e.constant(reference_potential(r, site.bulk, thermal_voltage))
        for r in electrode.reactions
    }
    etas = {r: applied - E - e.origin - e.thermal_voltage * e.psi for r, E in equilibria.items()}
    currents = stirred_currents if is_stirred(e.case) else resolved_currents
    densities, concentrations = currents(site, etas, e)

    made: dict[str, Expr] = {}
    for reaction in electrode.reactions:
        for k in filter(reaction.produced, e.c):
            per_coulomb = e.constant(reaction.produced(k) / (reaction.electrons * FARADAY))
            made[k] = made.get(k, 0) + (rate := per_coulomb * densities[reaction.name])
            yield Source(k, rate, ds)
    yield from permeable.contributions(electrode, e, made)
    growth_rates = {
        r.name: -e.constant(_volume_per_coulomb(r)) * densities[r.name]
        for r in electrode.reactions
        if r.deposit
    }

    if e.d_dt and electrode.capacitance:
        charging = e.constant(electrode.capacitance) * e.d_dt.of_voltage(name, applied, e.psi)
        densities[DOUBLE_LAYER] = charging
        yield from (Storage(k, flux, ds) for k, flux in carried_by_ions(charging, e).items())

    yield from (Source(CHARGE, density / FARADAY, ds) for density in densities.values())
    given = scalar(e.mesh, electrode.current) if name in e.gauge.controlled else None
    yield ElectrodeSurface(
        *(name, potential, applied, densities, ds, given, e.current_scale),
        equilibrium_potentials=equilibria,
        overpotentials=etas,
        concentrations=concentrations,
        growth_rates=growth_rates,
    )


def carried_by_ions(charging: Expr, e: Electrolyte) -> dict[str, Expr]:
    """What a double layer's current releases of each ion. Each has its share, as in the bulk."""
    mobilities = {k: z * e.D[k] * e.c[k] for k, z in e.z.items()}
    conductivity = sum(z * mobilities[k] for k, z in e.z.items())
    moles = e.parameters.symbol(FLOWING) * charging / FARADAY
    return {k: mobility / conductivity * moles for k, mobility in mobilities.items()}


def _volume_per_coulomb(reaction: Reaction) -> float:
    assert reaction.deposit is not None
    is_simple = len(reaction.oxidized) == 1 and not reaction.reduced
    moles = sum(reaction.oxidized.values()) if is_simple else 1
    volume = moles * reaction.deposit.molar_mass / reaction.deposit.density
    return volume / (reaction.electrons * FARADAY)
