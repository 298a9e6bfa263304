"""Reactions on an electrode, and the charging of its double layer."""

import functools
from collections.abc import Iterator, Mapping

import basix
import numpy as np

from ...cell.quantities import total
from ...cell.readouts import Output, Readout
from ...cell.surfaces import Surface
from ...fem.symbols import Expr
from ...meshing.arrays import Floats, Integers
from ...meshing.mapping import cells_behind
from ...model.boundaries import Electrode
from ...model.case import key_of
from ...model.chemistry.reactions import Reaction
from ...model.rules.chemistry import DOUBLE_LAYER
from ...problem.contributions import Part
from ..constants import CHARGE, FARADAY
from ..context import Context
from ..electrodes.outputs import electrode_outputs, share_of
from ..electrodes.parts import Capacitor, ElectrodeTerminal, ExponentialKinetics, StoredVoltage
from ..electrodes.reactions import double_layer_gains, faradaic_sources, site_in
from ..kinetics.laws import is_only_reversible
from ..kinetics.thermodynamics import reference_potential
from ..ledger import Ledger
from ..phases.liquid import Liquid
from ..resolution.layer_checks import SteepPotentialCheck
from ..surface.site import LAYER, Site, SurfaceState
from . import permeable


def contributions(electrode: Electrode, liquid: Liquid) -> Iterator[Part]:
    context = liquid.context
    ds = context.scheme.ds(electrode.name)
    metal = context.metal_potential(electrode.name)
    site = _site_of(electrode, liquid)
    equilibria = {
        r.name: context.constant(reference_potential(r, site.bulk, context.setup.thermal_voltage))
        for r in electrode.reactions
    }
    overpotentials = {
        name: metal.variable - equilibrium - context.origin - context.thermal_voltage * liquid.psi
        for name, equilibrium in equilibria.items()
    }
    state = liquid.law.surface_state(site, overpotentials)

    made: dict[str, Expr] = {}
    for source in faradaic_sources(liquid, electrode.reactions, state.densities, ds):
        if source.account != CHARGE:
            made[source.account] = made.get(source.account, 0) + source.density
        yield source
    yield from permeable.contributions(electrode, liquid, made)
    if not is_only_reversible(electrode):
        nodes = functools.cache(lambda: _nodes_on(context, electrode.name))
        yield ExponentialKinetics(electrode.name, nodes)

    densities = dict(state.densities)
    if electrode.capacitance:
        capacitance = context.constant(electrode.capacitance)
        charging = capacitance * context.d_dt.of_voltage(electrode.name, metal.variable, liquid.psi)
        yield from double_layer_gains(liquid, charging, ds)
        yield from _capacitor_parts(electrode.name, capacitance, liquid)
        if context.d_dt.is_transient:
            densities[DOUBLE_LAYER] = charging

    depositing = [reaction for reaction in electrode.reactions if reaction.deposit]
    volumes = {r.name: context.constant(_volume_per_coulomb(r)) for r in depositing}
    yield ElectrodeTerminal(
        name=electrode.name,
        potential=metal.value,
        variable=metal.variable,
        densities=densities,
        measure=ds,
        given_current=context.given_current(electrode),
        current_scale=context.current_scale,
        equilibrium_potentials=equilibria,
        deposit_volumes=volumes,
    )
    growth_rates = {name: -volume * densities[name] for name, volume in volumes.items()}
    profile = _profile(liquid, densities, overpotentials, state, growth_rates)
    yield Surface(electrode.name, profile, tuple(overpotentials), growth_rates)


def readouts(electrode: Electrode, liquid: Liquid, ledger: Ledger) -> Iterator[Readout]:
    name = electrode.name
    yield from electrode_outputs(name, ledger)
    terminal = ledger.terminals[name]
    assert isinstance(terminal, ElectrodeTerminal)
    if terminal.deposit_volumes:
        currents = ledger.currents[name]
        depositing = total(currents[reaction] for reaction in terminal.deposit_volumes)
        faradaic = [currents[reaction] for reaction in terminal.equilibrium_potentials]
        yield Output(("electrodes", name, "current_efficiency"), share_of(depositing, faradaic))
        dissolved = total(currents[r] * volume for r, volume in terminal.deposit_volumes.items())
        yield Output(("electrodes", name, "growth_rate", "mean"), -dissolved / ledger.area(name))
    yield from permeable.readouts(electrode, liquid, ledger)
    if liquid.charges:
        yield SteepPotentialCheck(name, liquid)


def _site_of(electrode: Electrode, liquid: Liquid) -> Site:
    context = liquid.context
    setup = context.setup
    resistances = {}
    if electrode.diffusion_layer:
        thickness = context.constant(electrode.diffusion_layer)
        resistances = {k: thickness / liquid.law.diffusivities[k] for k in liquid.bulk}
    material, *_ = setup.characteristics.survey.liquids_at(electrode.name, setup.materials)
    return site_in(
        liquid,
        key_of(electrode),
        electrode.reactions,
        bulk=material.bulk,
        finest=1 / context.scheme.boundary_penalty,
        layer=context.parameters.symbol(LAYER),
        resistances=resistances,
    )


def _profile(
    liquid: Liquid,
    densities: Mapping[str, Expr],
    overpotentials: Mapping[str, Expr],
    state: SurfaceState,
    growth_rates: Mapping[str, Expr],
) -> dict[str, Expr]:
    """The columns of an electrode's table."""
    columns = {"current_density": sum(densities.values())}
    columns |= {f"current_density.{name}": density for name, density in densities.items()}
    columns |= {f"overpotential.{name}": value for name, value in overpotentials.items()}
    for species in liquid.context.case.species:
        if species.name in state.concentrations:
            columns[f"concentration.{species.name}"] = state.concentrations[species.name]
    columns["potential"] = liquid.potential
    if growth_rates:
        columns["growth_rate"] = sum(growth_rates.values())
    return columns


def _capacitor_parts(name: str, capacitance: Expr, liquid: Liquid) -> Iterator[Part]:
    context = liquid.context
    metal = context.metal_potential(name)

    @functools.cache
    def nodes_beside() -> Integers:
        cells, _ = cells_behind(context.mesh, context.scheme.domain.facets(name))
        return np.asarray(context.scheme.space.dofmap.list[cells].ravel())

    def voltages() -> Floats:
        scaled_metal = (float(metal.value) - float(context.origin)) / float(context.thermal_voltage)
        return np.asarray(scaled_metal - liquid.psi.x.array[nodes_beside()])

    yield Capacitor(name, lambda: float(capacitance) * context.setup.characteristics.areas[name])
    yield StoredVoltage(voltages)


def _nodes_on(context: Context, boundary: str) -> Integers:
    """The owned nodes that lie on a boundary."""
    space = context.scheme.space
    normals = basix.cell.facet_outward_normals(context.mesh.basix_cell())
    heights = normals @ space.element.basix_element.points.T  # by side and node of the cell
    is_on_side = heights > heights.max(axis=1, keepdims=True) - 1e-9
    cells, sides = cells_behind(context.mesh, context.scheme.domain.facets(boundary))
    return np.asarray(space.dofmap.list[cells][is_on_side[sides]])


def _volume_per_coulomb(reaction: Reaction) -> float:
    """The m³ that a coulomb deposits. A reaction with one dissolved reactant and no dissolved
    product deposits as many moles as it uses, and any other deposits one."""
    assert reaction.deposit is not None
    is_simple = len(reaction.oxidized) == 1 and not reaction.reduced
    moles = sum(reaction.oxidized.values()) if is_simple else 1
    volume = moles * reaction.deposit.molar_mass / reaction.deposit.density
    return volume / (reaction.electrons * FARADAY)
