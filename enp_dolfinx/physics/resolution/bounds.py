"""Holds the concentrations of a solution against what a liquid can have. All is collective."""

from collections.abc import Mapping

import basix
import numpy as np
from mpi4py import MPI

from ...cell.fields import Field
from ...diagnostics import ADD_A_TOLERANCE, DOUBT, FAILURE, Diagnostic
from ...model.review.solvability import MAX_PLAUSIBLE_CONCENTRATION
from ..context import Context

# How far a concentration may dip below zero, as a share of the species' scale. Polynomials
# undershoot at a steep front, but a mesh cell whose mean is negative has lost matter it never had.
_MAX_NODAL_DIP = 1e-3
_MAX_MEAN_DIP = 0.1
_MAX_MEAN_DIP_IF_DRAINED = 1e-2  # where the case takes the species away at a given rate

_MAX_RISE_OVER_GIVEN = 2  # so that a case may idealise, and itself give more than can dissolve


class ConcentrationBounds:
    """Judges one species' `field`, whose "min" and "max" are among its `statistics`."""

    def __init__(self, context: Context, field: Field, statistics: Mapping[str, float]) -> None:
        self._context = context
        self._field = field
        self._least = statistics["min"]
        self._greatest = statistics["max"]
        self._scale = max(field.typical_size, self._greatest)

    def impossibility(self) -> Diagnostic | None:
        """Return a failure if no real solution could have these concentrations, or else None."""
        name = self._field.name
        is_implausible = self._greatest > MAX_PLAUSIBLE_CONCENTRATION
        if is_implausible and self._greatest > _MAX_RISE_OVER_GIVEN * self._most_given():
            text = f"{name} rises to {self._greatest / 1000:.3g} M, which no solution can hold."
            advice = (
                "It would precipitate or form bubbles first, which the model leaves out. Lower the "
                "voltage, the current or the source, or let a flow or a reservoir carry it away."
            )
            return Diagnostic("oversaturated", FAILURE, text, advice, name)

        is_drained = self._context.setup.characteristics.sources.get(name, 0) < 0
        floor = -(_MAX_MEAN_DIP_IF_DRAINED if is_drained else _MAX_MEAN_DIP) * self._scale
        if not (self._least < floor and self._least_cell_mean() < floor):  # the first is cheap
            return None
        if is_drained:
            advice = (
                "Its source or flux takes away more than can get there. Lower that, or make "
                "it a reaction, whose rate falls with the concentration."
            )
        elif (
            self._context.case.discretization.tolerance
        ):  # the mesh was adapted, so is not to blame
            advice = "Check that no rate goes on using it when none is left."
        else:
            advice = f"The mesh is too coarse there. {ADD_A_TOLERANCE}"
        return Diagnostic("far-below-zero", FAILURE, self._describe_dip(), advice, name)

    def undershoot(self) -> Diagnostic | None:
        """A doubt if the species dips clearly below zero."""
        if not self._least < -_MAX_NODAL_DIP * self._scale:
            return None
        advice = "The mesh is too coarse there for the field."
        return Diagnostic(
            "negative-concentration", DOUBT, self._describe_dip(), advice, self._field.name
        )

    def _most_given(self) -> float:
        """The largest concentration that the case itself gives, or that a fixed charge draws in."""
        materials = self._context.setup.materials
        at_rest = [material.at_rest().concentrations[self._field.name] for material in materials]
        return max(self._field.typical_size, *at_rest)

    def _describe_dip(self) -> str:
        scheme = self._context.scheme
        is_least = self._field.nodal_values() == self._least
        places = scheme.space.tabulate_dof_coordinates()[is_least, : scheme.domain.dimension]
        first_place, *_ = scheme.mesh.comm.allreduce(places[:1].tolist())
        place = scheme.domain.frame.describe(first_place)
        return f"{self._field.name} falls to {self._least:.3g} mol/m^3 at {place}."

    def _least_cell_mean(self) -> float:
        space = self._context.scheme.space
        element = space.element.basix_element
        points, weights = basix.make_quadrature(element.cell_type, element.degree)
        shares = weights @ element.tabulate(0, points)[0, :, :, 0] / weights.sum()
        means = self._field.nodal_values()[space.dofmap.list] @ shares
        return float(space.mesh.comm.allreduce(means.min(initial=np.inf), MPI.MIN))
