"""Integrals of a solution: means, what leaves by the outlets, and how well the mesh resolves it."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass

import ufl

from ...diagnostics import ADD_A_TOLERANCE, DOUBT, Diagnostic
from ...fem.dg import penalty_strength
from ...fem.integrals import Integrals, Terms
from ...meshing.tagging.boundaries import in_standard_order
from ...model.boundaries import (
    Electrode,
    Inlet,
    Interface,
    Outlet,
    Reservoir,
    crossing_species,
    held_species,
)
from ...model.case import Case, interfaces_of
from ...physics.boundaries.permeable import Permeation, Supply
from ...physics.characteristics import Characteristics
from ...physics.electrolyte import Electrolyte
from ...physics.nernst_planck import NernstPlanck
from ...physics.thickness import diffusion_layer, reactants_of, reaction_layers
from ...values.text import as_length
from ..point import OutletResult
from .acidity import proton_of

_Values = Mapping[Hashable, float]
# Of a reaction's flux, the part that the gradients beside the electrode may fail to carry.
_UNEXPLAINED_FLUX = 0.5
# Of the limiting flux, in a solution and in a guess. Below it, the diffusion layer hardly matters.
_POLARISED = 0.02, 0.3
_CLEARLY_COARSE = 5  # layers in the first cell, for each degree
_STEEP_AREA = 0.1


@dataclass(frozen=True)
class Reading:
    """`means` are of each field, `protons` on each electrode, and `doubts` about the mesh."""

    means: dict[str, float]
    protons: dict[str, float]
    outlets: dict[str, OutletResult]
    fluxes: dict[str, dict[str, float]]
    doubts: list[Diagnostic]


def reading_terms(problem: NernstPlanck) -> Terms:
    e, scheme = problem.electrolyte, problem.electrolyte.scheme
    terms: Terms = {("mean", k): (c, scheme.dx) for k, c in e.c.items()}
    terms["mean", "potential"] = e.potential, scheme.dx
    for boundary in in_standard_order(problem.case.boundaries):
        name, ds = boundary.name, scheme.ds(boundary.name)
        if isinstance(boundary, Inlet | Outlet):
            terms["flow", name] = ufl.dot(e.given.velocity, scheme.n), ds
            for k in e.c:
                terms["carried", name, k] = -problem.gain(k, ds), ds
        if isinstance(boundary, Electrode) and (proton := proton_of(problem.case)):
            terms["protons", name] = e.c[proton], ds
        if isinstance(boundary, Interface):
            for k in crossing_species(boundary):
                terms["crossing", name, k] = problem.gain(k, ds, Permeation | Supply), ds
            for k in (k for k in reactants_of(boundary) if k in e.c):
                flux = -problem.gain(k, ds)
                terms["flux", name, k] = abs(flux), ds
                terms["missed", name, k] = abs(flux - ufl.dot(e.flux(k), scheme.n)), ds
        if isinstance(boundary, Electrode | Reservoir) and e.z:
            terms["steep", name] = _is_steep(e), ds
    return terms


def outlets_from(values: _Values, case: Case) -> dict[str, OutletResult]:
    inlets = [b.name for b in case.boundaries if isinstance(b, Inlet)]
    inflow = sum(values["flow", name] for name in inlets)
    fed = {s.name: sum(values["carried", k, s.name] for k in inlets) for s in case.species}
    outlets = {}
    for name in (b.name for b in case.boundaries if isinstance(b, Outlet)):
        flow = values["flow", name]
        cup = {k: values["carried", name, k] / flow for k in fed if flow}
        conversion = {k: 1 - cup[k] * inflow / fed[k] for k in cup if fed[k]}
        outlets[name] = OutletResult(flow, cup, conversion)
    return outlets


class Readings:
    def __init__(self, problem: NernstPlanck) -> None:
        self._problem = problem
        self._integrals = Integrals(problem.mesh, reading_terms(problem), problem.compiler)

    def read(self) -> Reading:
        self._values = values = self._integrals.evaluate()
        measured = self._problem.measured
        names = *self._problem.electrolyte.c, "potential"
        means = {k: values["mean", k] / measured.volume for k in names}
        protons = {
            k: values["protons", k] / a
            for k, a in measured.areas.items()
            if ("protons", k) in values
        }
        crossing = {b.name: crossing_species(b) for b in self._problem.case.boundaries}
        fluxes = {b: {k: values["crossing", b, k] for k in ks} for b, ks in crossing.items() if ks}
        doubts = self._steep_potentials(values, measured)
        return Reading(means, protons, outlets_from(values, self._problem.case), fluxes, doubts)

    def unresolved(self, age: float, is_guess: bool = False) -> list[Diagnostic]:
        """A doubt for each interface whose cells miss its diffusion layer, which has grown for
        the time `age`. A guess has no layer to show, so it must be a clear case."""
        problem, measured, warnings = self._problem, self._problem.measured, []
        if is_guess:
            self._values = self._integrals.evaluate()
        for interface in interfaces_of(problem.case) if age else ():
            name, cell = interface.name, measured.near_walls[interface.name].first_cell
            for k in (k for k in reactants_of(interface) if k in problem.electrolyte.c):
                layer = diffusion_layer(measured, name, k, age)
                if k in held_species(interface):  # its flux is what the reactions' layer takes
                    reacting = reaction_layers(problem.case, measured, problem.scales)
                    layer = min(layer, reacting.get(k, layer))
                supply = measured.diffusivities[k] * problem.scales.concentrations[k]
                polarisation = (
                    self._values["flux", name, k] * layer / (measured.areas[name] * supply)
                )
                missed = self._values["missed", name, k] / (self._values["flux", name, k] or 1)
                is_coarse = (
                    cell > (_CLEARLY_COARSE if is_guess else 1) * layer * problem.geometry.degree
                )
                if polarisation > _POLARISED[is_guess] and missed > _UNEXPLAINED_FLUX and is_coarse:
                    warnings.append(missed_layer(k, name, layer, cell))
                    break
        return warnings

    def _steep_potentials(self, values: _Values, measured: Characteristics) -> list[Diagnostic]:
        doubts = []
        for name, area in measured.areas.items():
            if values.get(("steep", name), 0) > _STEEP_AREA * area:
                text = (
                    f"The mesh does not resolve the potential at '{name}': the conductivity "
                    "changes many times over within the first cell. The potential there, and any "
                    "current that is not at its limit, may be far off."
                )
                doubts.append(Diagnostic("steep-potential", DOUBT, text, ADD_A_TOLERANCE, name))
        return doubts


def missed_layer(species: str, place: str, layer: float, cell: float) -> Diagnostic:
    text = (
        f"The mesh does not resolve the diffusion layer of {species} at '{place}'. The layer is "
        f"about {as_length(layer)} thick and the first cell {as_length(cell)}, so the current may "
        "be far off."
    )
    return Diagnostic("unresolved-layer", DOUBT, text, ADD_A_TOLERANCE, place)


def _is_steep(e: Electrolyte) -> ufl.core.expr.Expr:
    """1 where the conductivity doubles within h/p², the finest detail that a cell can hold."""
    scheme, conductivity = e.scheme, e.conductivity
    finest = penalty_strength(e.mesh, degree=1) / scheme.boundary_penalty
    change = finest * abs(ufl.dot(ufl.grad(conductivity), scheme.n))
    return ufl.conditional(ufl.gt(change, conductivity), 1.0, 0.0)
