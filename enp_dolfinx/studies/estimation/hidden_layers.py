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

_USUAL_RECOVERY = 0.5  # which the next degree reaches at an electrode's edge too
_MOST_AMPLIFIED = 100


@dataclass(frozen=True)
class Amplification:
    """Factors of at least 1 on the errors, by field and owned cell."""

    at_surfaces: Floats
    at_fronts: Floats


class HiddenLayers:
    def __init__(self, enrichment: Enrichment) -> None:
        self._enrichment = enrichment
        problem = enrichment.low.problem
        space = enrichment.step.rich.space
        self._corrections = [fem.Function(space) for _ in problem.layout]
        cells = fem.functionspace(problem.mesh, ("DG", 0, (len(problem.layout), 2, 2)))
        self._order = cells.dofmap.list[: count_owned_cells(problem.mesh), 0]
        self._form = _missed_and_recovered(problem, self._corrections, ufl.TestFunction(cells))
        problem.compiler.queue_forms([self._form])
        self._compiled: fem.Form | None = None

    def amplification(self, correction: Floats) -> Amplification:
        """Collective."""
        problem = self._enrichment.low.problem
        if self._form is None:
            return Amplification(*np.ones((2, len(problem.layout), len(self._order))))
        self._compiled = self._compiled or problem.compiler.form(self._form)
        change = self._enrichment.rich.linearisation.as_change(correction)
        for function, values in zip(self._corrections, change.fields, strict=True):
            function.x.array[:] = values
        fluxes = assemble_owned_entries(self._compiled).reshape(-1, len(problem.layout), 2, 2)[
            self._order
        ]
        missed, recovered = np.abs(fluxes.T)
        ratios = np.divide(missed, recovered, out=np.zeros_like(missed), where=recovered > 0)
        at_surfaces, at_fronts = np.maximum(_USUAL_RECOVERY * ratios, 1)
        return Amplification(np.minimum(np.sqrt(at_surfaces), _MOST_AMPLIFIED), at_fronts)


def _missed_and_recovered(
    problem: Cell, corrections: list[fem.Function], tests: Expr
) -> ufl.Form | None:
    """For each field, at surfaces and at fronts: the flux that the gradients miss, and what the
    `corrections` change of that."""
    scheme = problem.geometry
    corrected = {u: u + change for u, change in zip(problem.layout, corrections, strict=True)}
    boundaries = in_standard_order(problem.case.boundaries)
    surfaces = [b.name for b in boundaries if isinstance(b, Interface | Reservoir | Collector)]
    by_measure: dict[ufl.Measure, Expr] = {}

    def add(measure: ufl.Measure, term: Expr) -> None:
        by_measure[measure] = by_measure.get(measure, 0) + term

    for field, unknown in enumerate(problem.layout):
        inner = problem.readouts.inner_fluxes.get(unknown.name)
        if inner is None:
            continue
        flux = inner.flux
        change = ufl.replace(flux, corrected) - flux
        of_missed, of_recovered = tests[field, 0, 0], tests[field, 0, 1]
        for ds in map(scheme.ds, surfaces):
            add(
                ds,
                (gain_density(problem.contributions, inner.account, ds) + ufl.dot(flux, scheme.n))
                * of_missed,
            )
            add(ds, ufl.dot(change, scheme.n) * of_recovered)
        if scheme.domain.regions:
            add(scheme.between_regions, ufl.jump(flux, scheme.n) * ufl.avg(of_missed))
            add(scheme.between_regions, ufl.jump(change, scheme.n) * ufl.avg(of_recovered))
        for side in "+-" if inner.front_stiffening is not None else "":
            recovered = abs(ufl.dot(change, scheme.n)) * inner.front_stiffening
            add(scheme.dS, abs(ufl.jump(flux, scheme.n)) * tests[field, 1, 0](side))
            add(scheme.dS, (recovered * tests[field, 1, 1])(side))
    return sum_forms(term * measure for measure, term in by_measure.items()) if by_measure else None
