"""Integrals of a solution: means, what leaves by the outlets, and how well the mesh resolves it."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass

import ufl

from ...fem.dg import penalty_strength
from ...fem.integrals import Integrals, Terms
from ...meshing.binding import in_standard_order
from ...model.boundaries import Electrode, Inlet, Outlet, Reservoir
from ...physics.characteristics import Characteristics
from ...physics.electrolyte import Electrolyte
from ...physics.nernst_planck import NernstPlanck
from ...problem.time_derivative import FLOWING
from ..point import OutletResult
from .acidity import proton_of

_Values = Mapping[Hashable, float]
# Of a reaction's flux, the part that the gradients beside the electrode may fail to carry.
_UNEXPLAINED_FLUX = 0.5
_POLARISED = 0.02  # of the limiting flux; below this the diffusion layer hardly matters
_STEEP_AREA = 0.1


@dataclass(frozen=True)
class Reading:
    """`means` are of each field, `protons` on each electrode, and `warnings` about the mesh."""

    means: dict[str, float]
    protons: dict[str, float]
    outlets: dict[str, OutletResult]
    warnings: list[str]


class Readings:
    def __init__(self, problem: NernstPlanck) -> None:
        self._problem, e, scheme = problem, problem.electrolyte, problem.electrolyte.scheme
        terms: Terms = {("mean", k): (c, scheme.dx) for k, c in e.c.items()}
        terms["mean", "potential"] = e.potential, scheme.dx
        for boundary in in_standard_order(problem.case.boundaries):
            name, ds = boundary.name, scheme.ds(boundary.name)
            if isinstance(boundary, Inlet | Outlet):
                terms["flow", name] = ufl.dot(e.given.velocity, scheme.n), ds
                for k in e.c:
                    terms["carried", name, k] = -problem.gain(k, ds), ds
            if isinstance(boundary, Electrode):
                if proton := proton_of(problem.case):
                    terms["protons", name] = e.c[proton], ds
                for k in _reacting(boundary):
                    flux = -problem.gain(k, ds)
                    terms["flux", name, k] = abs(flux), ds
                    terms["missed", name, k] = abs(flux - ufl.dot(e.flux(k), scheme.n)), ds
            if isinstance(boundary, Electrode | Reservoir):
                terms["steep", name] = _is_steep(e), ds
        self._integrals = Integrals(problem.mesh, terms, problem.compiler)

    def read(self) -> Reading:
        values, measured = self._integrals.evaluate(), self._problem.measured
        names = *self._problem.electrolyte.c, "potential"
        means = {k: values["mean", k] / measured.volume for k in names}
        protons = {
            k: values["protons", k] / a
            for k, a in measured.areas.items()
            if ("protons", k) in values
        }
        return Reading(means, protons, self._outlets(values), self._warnings(values, measured))

    def _outlets(self, values: _Values) -> dict[str, OutletResult]:
        case = self._problem.case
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

    def _warnings(self, values: _Values, measured: Characteristics) -> list[str]:
        problem, warnings = self._problem, []
        for boundary in problem.case.boundaries:
            name, area = boundary.name, measured.areas[boundary.name]
            if isinstance(boundary, Electrode):
                layer = measured.diffusion_layer(name)
                if problem.time_derivative and not problem.parameters[FLOWING]:
                    continue  # no layer has grown yet
                for k in _reacting(boundary):
                    supply = measured.diffusivities[k] * problem.scales.concentrations[k]
                    limit = area * supply / layer
                    flux, missed = values["flux", name, k], values["missed", name, k]
                    if flux > _POLARISED * limit and missed > _UNEXPLAINED_FLUX * flux:
                        warnings.append(
                            f"The mesh does not resolve the diffusion layer of {k} at '{name}', "
                            f"which is roughly {layer:.1g} m thick, so the current may be far off. "
                            "Grade the mesh toward that electrode, or raise discretization.degree."
                        )
                        break
            if values.get(("steep", name), 0) > _STEEP_AREA * area:
                warnings.append(
                    f"The mesh does not resolve the potential at '{name}': the conductivity "
                    "changes many times over within the first cell. The potential there, and any "
                    "current that is not at its limit, may be far off. Grade the mesh toward it."
                )
        return warnings


def _reacting(electrode: Electrode) -> list[str]:
    return sorted({k for r in electrode.reactions for k in r.participants if r.produced(k)})


def _is_steep(e: Electrolyte) -> ufl.core.expr.Expr:
    """1 where the conductivity doubles within h/p², the finest detail that a cell can hold."""
    scheme, conductivity = e.scheme, e.conductivity
    finest = penalty_strength(e.mesh, degree=1) / scheme.boundary_penalty
    change = finest * abs(ufl.dot(ufl.grad(conductivity), scheme.n))
    return ufl.conditional(ufl.gt(change, conductivity), 1.0, 0.0)
