"""What varies along an electrode, at the points where its kinetics are evaluated."""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import ufl
from dolfinx import fem

from ...cell.base import Cell
from ...fem.facet_points import FacetPoints
from ...fem.symbols import Expr
from ...meshing.arrays import Floats, Integers
from .acidity import PH, ph_of, proton_of
from .deposits import THICKNESS, current_efficiency
from .ringing import damped, ringing_factors, without_ringing
from .samples import Profile as Profile
from .twin import Twin

# Ends of segments are rounded to a grid, to find those that meet. Its spacing is the shortest
# segment over this, which is no round number, so that no end lies halfway between two grid points.
_GRID_POINTS_PER_SEGMENT = 100 * np.pi


@dataclass(frozen=True)
class _FacetSamples:
    """What is sampled on some facets of an electrode.

    Attributes:
        columns: The profile's columns by name, each of shape (facets, points).
        mesh_sizes: The length or the area that each point stands for in the mesh itself, without
            the geometry's weight. The shape is (facets, points).
        corners: The facets' vertices, shape (facets, vertices, dimension).
    """

    columns: dict[str, Floats]
    mesh_sizes: Floats
    corners: Floats

    @staticmethod
    def joined(by_rank: Sequence["_FacetSamples"]) -> "_FacetSamples":
        columns = {
            name: np.concatenate([samples.columns[name] for samples in by_rank])
            for name in by_rank[0].columns  # all ranks have the same columns
        }
        mesh_sizes = np.concatenate([samples.mesh_sizes for samples in by_rank])
        corners = np.concatenate([samples.corners for samples in by_rank])
        return _FacetSamples(columns, mesh_sizes, corners)

    def reordered(self, order: Integers | list[int]) -> "_FacetSamples":
        """Return a copy with the facets in this order."""
        columns = {name: values[order] for name, values in self.columns.items()}
        return _FacetSamples(columns, self.mesh_sizes[order], self.corners[order])

    def reverse_facets(self, is_reversed: list[bool]) -> None:
        """Reverse the points and the vertices of the marked facets, in place."""
        for values in (*self.columns.values(), self.mesh_sizes, self.corners):
            values[is_reversed] = values[is_reversed, ::-1]


class ElectrodeSampler:
    """Samples one electrode. Collective."""

    def __init__(self, problem: Cell, name: str, twin: Twin) -> None:
        self._problem = problem
        self._surface = problem.surfaces[name]
        self._facets = FacetPoints(problem.geometry, name)
        columns = _column_expressions(problem, name, self._facets.stretch)
        self._column_names = list(columns)
        # One compiled vector gives the columns and the stretch, at the points and the vertices.
        self._vector = twin(ufl.as_vector([*columns.values(), self._facets.stretch]))
        self._points_and_vertices = np.concatenate([self._facets.points, self._facets.vertices])
        problem.compiler.queue_expression(self._vector, self._points_and_vertices)

    @functools.cached_property
    def _expression(self) -> fem.Expression:
        return self._problem.compiler.expression(self._vector, self._points_and_vertices)

    def evaluate(self) -> Floats:
        """Return all that is sampled on this rank, in the state that the twin holds."""
        return self._facets.evaluate(self._expression)

    def sample(self, evaluated: Floats, extra_columns: Mapping[str, Floats]) -> Profile | None:
        """Return the whole electrode's profile on rank 0, and None on the others, from what each
        has `evaluated`.

        `extra_columns` are added to it. Each has the shape (this rank's facets, points).
        """
        mesh = self._problem.mesh
        by_rank = mesh.comm.gather(self._sample_local_facets(evaluated, extra_columns))
        if by_rank is None:
            return None
        samples = _FacetSamples.joined(by_rank)
        # Sorting by x, then y, then z gives the same order on any number of ranks.
        middles = samples.corners.mean(axis=1)
        samples = samples.reordered(np.lexsort(middles.T[::-1]))

        columns = {}
        if mesh.topology.dim == 2:
            order, is_reversed = _chain_segments(samples.corners)
            samples = samples.reordered(order)
            samples.reverse_facets(is_reversed)
            columns["distance"] = self._distances_along(samples)
        columns.update(samples.columns)
        columns.update(self._derived_columns(columns))
        return Profile(columns, samples.corners)

    def _sample_local_facets(
        self, evaluated: Floats, extra_columns: Mapping[str, Floats]
    ) -> _FacetSamples:
        weights = self._facets.weights
        point_count = len(self._facets.points)
        components = evaluated.transpose(2, 0, 1)  # shape (components, facets, points and vertices)

        *column_values, stretch = components[:, :, :point_count]
        columns = dict(zip(self._column_names, column_values, strict=True))
        columns["area"] = columns["area"] * weights
        columns.update(extra_columns)
        columns.update(self._without_ringing(columns))

        *vertex_values, _ = components[:, :, point_count:]
        at_vertices = dict(zip(self._column_names, vertex_values, strict=True))
        axes = self._problem.geometry.domain.frame.names
        corners = np.stack([at_vertices[axis] for axis in axes], axis=-1)
        return _FacetSamples(columns, stretch * weights, corners)

    def _without_ringing(self, columns: Mapping[str, Floats]) -> dict[str, Floats]:
        """Return the columns that can ring beside an edge, damped. All current densities take the
        same factor, so that they still add up."""
        areas = columns["area"]
        comm = self._problem.mesh.comm
        factors = ringing_factors(columns["current_density"], areas, comm)
        densities = [name for name in columns if name.startswith("current_density")]
        calm = {name: damped(columns[name], areas, factors) for name in densities}
        for name in ("growth_rate", THICKNESS):
            if name in columns:
                calm[name] = without_ringing(columns[name], areas, comm)
        return calm

    def _distances_along(self, samples: _FacetSamples) -> Floats:
        """Return each point's distance along a chain of segments, shape (facets, points)."""
        lengths = samples.mesh_sizes.sum(axis=1, keepdims=True)
        distances_to_facet_ends = np.cumsum(lengths, axis=0)
        share_beyond_point = 1 - self._facets.points[:, 0]
        return np.asarray(distances_to_facet_ends - lengths * share_beyond_point)

    def _derived_columns(self, columns: Mapping[str, Floats]) -> dict[str, Floats]:
        """Return the current efficiency if the electrode has a deposit, and the pH if the case has
        protons."""
        derived = {}
        depositing_reactions = list(self._surface.growth_rates)
        if depositing_reactions:
            densities = {
                reaction: columns[f"current_density.{reaction}"]
                for reaction in self._surface.reactions
            }
            derived["current_efficiency"] = current_efficiency(densities, depositing_reactions)
        if proton := proton_of(self._problem.case):
            derived[PH] = ph_of(columns[f"concentration.{proton}"])
        return derived


def _column_expressions(problem: Cell, electrode: str, stretch: Expr) -> dict[str, Expr]:
    """Return the columns that are evaluated in UFL. The area still lacks its quadrature weight."""
    x = ufl.SpatialCoordinate(problem.mesh)
    position = {axis: x[index] for index, axis in enumerate(problem.geometry.domain.frame.names)}
    area = stretch * problem.geometry.weight
    return {**position, "area": area, **problem.surfaces[electrode].profile}


class _Tip(NamedTuple):
    """One `end`, 0 or 1, of a segment."""

    segment: int
    end: int


def _chain_segments(ends: Floats) -> tuple[list[int], list[bool]]:
    """Join segments end to end, given their `ends` in the shape (segments, 2, 2).

    Returns the segments' order, and in that order whether each has to be reversed.
    """
    shortest = np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1).min()
    grid_spacing = shortest / _GRID_POINTS_PER_SEGMENT
    rounded_ends = np.round(ends.reshape(-1, 2) / grid_spacing)
    vertices, vertex_indices = np.unique(rounded_ends, axis=0, return_inverse=True)
    vertex_at = vertex_indices.reshape(-1, 2)  # by segment and end
    tips_by_vertex: list[list[_Tip]] = [[] for _ in vertices]
    for (segment, end), vertex in np.ndenumerate(vertex_at):
        tips_by_vertex[vertex].append(_Tip(segment, end))

    is_reversed: dict[int, bool] = {}  # for the segments that are chained so far, in order
    for tips in sorted(tips_by_vertex, key=len):  # open pieces first, each from one of its ends
        while free_tips := [tip for tip in tips if tip.segment not in is_reversed]:
            entry = free_tips[0]
            is_reversed[entry.segment] = entry.end == 1
            far_vertex = vertex_at[entry.segment, 1 - entry.end]
            tips = tips_by_vertex[far_vertex]
    return list(is_reversed), list(is_reversed.values())
