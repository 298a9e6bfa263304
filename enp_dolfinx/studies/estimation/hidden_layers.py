"""Allows for a layer that is too thin for the next degree to show.

At a surface, the gradient in the first cell carries only part of the flux. If the next degree
recovers little of the rest, a thinner layer carries it, and the change between the degrees is less
than the error. For a reaction's layer or a transient's, the two differ by the root of the share
that is recovered.

A rate law of the user's own may saturate, and then ends at a front that can lie between any two
cells. Its tangent says nothing of that layer's thickness, so the whole of the share counts there.
"""

from dataclasses import dataclass

import numpy as np
import ufl
from dolfinx import fem

from ...cell.base import Cell
from ...fem.integrals import assemble_owned_entries, sum_forms
from ...fem.symbols import Expr
from ...meshing.arrays import Floats
from ...meshing.mapping import count_owned_cells
from ...meshing.tagging.boundaries import in_standard_order
from ...model.boundaries import Collector, Interface, Reservoir
from ...problem.contributions import gain_density
from .enrichment import Enrichment

# The share of the missed flux that the next degree reaches even at an electrode's edge. A lower
# share shows a hidden layer.
_USUAL_RECOVERY = 0.5
_MAX_SURFACE_AMPLIFICATION = 100

# For each cell and field, four fluxes are integrated. These are their indices along two axes.
_FLUXES_SHAPE = (2, 2)
_AT_SURFACES = 0
_AT_FRONTS = 1
_MISSED = 0
_RECOVERED = 1


@dataclass(frozen=True)
class Amplification:
    """Factors of at least 1 on the errors, with the shape (fields, owned cells)."""

    at_surfaces: Floats
    at_fronts: Floats


class HiddenLayers:
    """Compares the flux that the gradients miss with what the next degree recovers of it."""

    def __init__(self, enrichment: Enrichment) -> None:
        self._enrichment = enrichment
        problem = enrichment.low.problem
        rich_space = enrichment.transfer.rich.space
        self._corrections = [fem.Function(rich_space) for _ in problem.layout]
        self._shape_per_cell = (len(problem.layout), *_FLUXES_SHAPE)
        cell_space = fem.functionspace(problem.mesh, ("DG", 0, self._shape_per_cell))
        self._cell_dofs = cell_space.dofmap.list[: count_owned_cells(problem.mesh), 0]
        tests = ufl.TestFunction(cell_space)
        self._form = _missed_and_recovered_fluxes(problem, self._corrections, tests)
        problem.compiler.queue_forms([self._form])
        self._compiled_form: fem.Form | None = None

    def amplification(self, correction: Floats) -> Amplification:
        """Return the factors on the errors, from the next degree's `correction`. Collective."""
        if self._form is None:
            shape = (len(self._corrections), len(self._cell_dofs))
            return Amplification(at_surfaces=np.ones(shape), at_fronts=np.ones(shape))
        if self._compiled_form is None:
            self._compiled_form = self._enrichment.low.problem.compiler.form(self._form)
        change = self._enrichment.rich.linearisation.as_change(correction)
        for function, values in zip(self._corrections, change.fields, strict=True):
            function.x.array[:] = values

        fluxes = assemble_owned_entries(self._compiled_form)
        fluxes = fluxes.reshape(-1, *self._shape_per_cell)[self._cell_dofs]
        # Transposed, the axes are: missed or recovered, surfaces or fronts, field, cell.
        flux_sizes = np.abs(fluxes.T)
        missed = flux_sizes[_MISSED]
        recovered = flux_sizes[_RECOVERED]
        ratios = np.divide(missed, recovered, out=np.zeros_like(missed), where=recovered > 0)
        shortfalls = np.maximum(_USUAL_RECOVERY * ratios, 1)
        at_surfaces = np.minimum(np.sqrt(shortfalls[_AT_SURFACES]), _MAX_SURFACE_AMPLIFICATION)
        return Amplification(at_surfaces, at_fronts=shortfalls[_AT_FRONTS])


def _missed_and_recovered_fluxes(
    problem: Cell, corrections: list[fem.Function], tests: Expr
) -> ufl.Form | None:
    """Return the form for the flux that the gradients miss, and for what corrections change of it.

    It is None if there is no such flux to test.

    Args:
        corrections: What the next degree adds to each unknown.
        tests: A test function that is constant in each cell. Its indices are the field, surfaces or
            fronts, and missed or recovered.
    """
    geometry = problem.geometry
    n = geometry.n
    corrected = {u: u + change for u, change in zip(problem.layout, corrections, strict=True)}
    surface_names = [
        boundary.name
        for boundary in in_standard_order(problem.case.boundaries)
        if isinstance(boundary, Interface | Reservoir | Collector)
    ]
    integrands: dict[ufl.Measure, Expr] = {}

    def add(measure: ufl.Measure, term: Expr) -> None:
        integrands[measure] = integrands.get(measure, 0) + term

    for field, unknown in enumerate(problem.layout):
        inner_flux = problem.readouts.inner_fluxes.get(unknown.name)
        if inner_flux is None:
            continue
        flux = inner_flux.flux
        flux_change = ufl.replace(flux, corrected) - flux

        v_missed = tests[field, _AT_SURFACES, _MISSED]
        v_recovered = tests[field, _AT_SURFACES, _RECOVERED]
        for name in surface_names:
            ds = geometry.ds(name)
            inflow = gain_density(problem.contributions, inner_flux.account, ds)
            add(ds, (inflow + ufl.dot(flux, n)) * v_missed)
            add(ds, ufl.dot(flux_change, n) * v_recovered)
        if geometry.domain.regions:
            add(geometry.between_regions, ufl.jump(flux, n) * ufl.avg(v_missed))
            add(geometry.between_regions, ufl.jump(flux_change, n) * ufl.avg(v_recovered))

        if inner_flux.front_stiffening is None:
            continue
        for side in ("+", "-"):
            recovered = abs(ufl.dot(flux_change, n)) * inner_flux.front_stiffening
            add(geometry.dS, abs(ufl.jump(flux, n)) * tests[field, _AT_FRONTS, _MISSED](side))
            add(geometry.dS, (recovered * tests[field, _AT_FRONTS, _RECOVERED])(side))
    if not integrands:
        return None
    return sum_forms(integrand * measure for measure, integrand in integrands.items())
