"""Holds the concentrations of a solution against what a liquid can have."""

from collections.abc import Mapping

import basix
import numpy as np
from dolfinx import fem
from mpi4py import MPI

from ...diagnostics import ADD_A_TOLERANCE, DOUBT, FAILURE, Diagnostic
from ...model.case import transported_of, zones_of
from ...model.review.solvability import MOST_CONCENTRATED
from ...physics.media import at_rest
from ...physics.nernst_planck import NernstPlanck

Fields = Mapping[str, fem.Function]
Ranges = Mapping[str, Mapping[str, float]]

# Each is a fraction of the species' scale. Polynomials undershoot at a steep front, but a whole
# cell that is below zero has lost matter that it never had.
_UNDERSHOOT = 1e-3  # at a node
_OVERDRAWN = 1e-2  # over a cell, where the case takes the species away at a given rate
_FAR_BELOW_ZERO = 0.1  # over a cell


def impossible_concentration(
    problem: NernstPlanck, fields: Fields, ranges: Ranges
) -> Diagnostic | None:
    """Why a state that solves the equations is no result, if it is none."""
    for name in (species.name for species in transported_of(problem.case)):
        most = ranges[name]["max"]
        if most > max(MOST_CONCENTRATED, 2 * _most_given(problem, name)):
            text = f"{name} rises to {most / 1000:.3g} M, which no solution can hold."
            advice = (
                "It would precipitate or form bubbles first, which the model leaves out. Lower the "
                "voltage, the current or the source, or let a flow or a reservoir carry it away."
            )
            return Diagnostic("oversaturated", FAILURE, text, advice, name)
        is_drained = problem.measured.sources.get(name, 0) < 0
        floor = -(_OVERDRAWN if is_drained else _FAR_BELOW_ZERO) * _scale(problem, name, ranges)
        if ranges[name]["min"] < floor and _least_cell_mean(fields[name]) < floor:
            advice = f"The mesh is too coarse there. {ADD_A_TOLERANCE}"
            if problem.case.discretization.tolerance:
                advice = "Check that no rate goes on using it when none is left."
            if is_drained:
                advice = (
                    "Its source or flux takes away more than can get there. Lower that, or make "
                    "it a reaction, whose rate falls with the concentration."
                )
            text = _describe_dip(problem, fields[name], ranges[name]["min"])
            return Diagnostic("far-below-zero", FAILURE, text, advice, name)
    return None


def undershoots(problem: NernstPlanck, fields: Fields, ranges: Ranges) -> list[Diagnostic]:
    """A doubt for each species that dips clearly below zero."""
    doubts = []
    for name in (species.name for species in transported_of(problem.case)):
        if ranges[name]["min"] < -_UNDERSHOOT * _scale(problem, name, ranges):
            text = _describe_dip(problem, fields[name], ranges[name]["min"])
            advice = "The mesh is too coarse there for the field."
            doubts.append(Diagnostic("negative-concentration", DOUBT, text, advice, name))
    return doubts


def _most_given(problem: NernstPlanck, name: str) -> float:
    """A case may idealise, by a huge excess of a salt or of a membrane's fixed charge."""
    resting = (at_rest(problem.case, zone).concentrations[name] for zone in zones_of(problem.case))
    return max(problem.scales.concentrations[name], *resting)


def _scale(problem: NernstPlanck, name: str, ranges: Ranges) -> float:
    return max(problem.scales.concentrations[name], ranges[name]["max"])


def _describe_dip(problem: NernstPlanck, field: fem.Function, least: float) -> str:
    nodes = field.function_space.tabulate_dof_coordinates()[field.x.array == least]
    found = problem.mesh.comm.allreduce(nodes[:1, : problem.mesh.topology.dim].tolist())
    place = problem.geometry.domain.frame.describe(found[0])
    return f"{field.name} falls to {least:.3g} mol/m^3 at {place}."


def _least_cell_mean(field: fem.Function) -> float:
    space = field.function_space
    element = space.element.basix_element
    points, weights = basix.make_quadrature(element.cell_type, element.degree)
    shares = weights @ element.tabulate(0, points)[0, :, :, 0] / weights.sum()
    means = field.x.array[space.dofmap.list] @ shares
    return float(space.mesh.comm.allreduce(means.min(initial=np.inf), MPI.MIN))
