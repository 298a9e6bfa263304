"""Finds the cells in which a given field has a feature that lies between the quadrature points.

No estimate of the error can see such a feature. Interval arithmetic cannot miss it: the cells are
halved wherever the field's bounds are far wider than its samples, which gives its true integral.

A field counts by its departure from its typical value. Its "content" is the integral of the size of
that departure, and a `share` is a fraction of the content.
"""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import basix
import numpy as np
from mpi4py import MPI

from ...values.enclosures import bounds_over_boxes
from ...values.expressions import COORDINATES, Expression, variables_in
from ...values.levels import steps_in, values_of
from ..arrays import Floats, Integers
from .cubes import as_cubes, cube_volumes, gauss_rule, halve_cubes, mean_edges

# A cube that cannot hide more than this fraction of what may be hidden in all is not searched.
_NEGLIGIBLE_FRACTION = 1e-3
# The bounds of a smooth field are within this factor of the range of its samples.
_SMOOTH_BOUND_FACTOR = 4
# An estimate of the error sees up to this many times the change between two rules.
_VISIBLE_ERROR_FACTOR = 3
# Rules that are off by this fraction of a cell's integral have hit a peak only by chance.
_ERRATIC_FRACTION = 0.5
# A cell is divided along each axis where the field changes within this factor of its most.
_DIVIDED_AXIS_FACTOR = 4
_SEARCH_POINTS_PER_AXIS = 3
_MAX_HALVINGS = 60
_MAX_CUBES = 100_000
_MAX_SLOPE = 1e100  # stands for an unbounded one, and keeps products finite
_ROUND_OFF = 1e-9  # of a field's typical value


@dataclass(frozen=True)
class GivenField:
    """A field that the case gives.

    Attributes:
        key: The key in the case that has it.
        expression: A smooth expression in x, y and z.
        tags: The tags of the facets that it lives on, or None if it lives in the volume.
        is_narrow: Whether a feature has been found in it. That feature then counts as hidden until
            the quadrature has all of it.
    """

    key: str
    expression: Expression
    tags: Collection[int] | None = None
    is_narrow: bool = False


class _RulePair(NamedTuple):
    """Two Gauss rules that stand for the solver's quadrature, by their points along each axis."""

    coarse: int
    fine: int


_USUAL_RULES = _RulePair(2, 3)
# As a collapsed cube, a tetrahedron takes a point more for the same polynomials.
_TETRAHEDRON_RULES = _RulePair(3, 4)


def spatial_parts(expression: Expression | float) -> Iterator[Expression]:
    """Yield the largest parts of an expression that depend on the position alone. Steps are left
    out, as the mesh follows them already."""
    if not isinstance(expression, Expression) or not expression.operands:
        return
    if expression.head == "sign":
        return
    if variables_in(expression) <= set(COORDINATES) and not steps_in(expression):
        yield expression
        return
    for operand in expression.operands:
        yield from spatial_parts(operand)


def cells_hiding_features(
    fields: Sequence[GivenField],
    cell_type: str,
    corners: Floats,
    sides: Integers,
    share: float,
    comm: MPI.Comm,
) -> dict[str, np.ndarray]:
    """Find the cells to divide, for each field of which more than a `share` is hidden. Collective.

    Args:
        corners: The x, y and z of the vertices, by cell and vertex.
        sides: The tags, by cell and side.

    Returns:
        For each such field's key, a mask by cell and axis: whether the cell has to be divided along
        that axis. A simplex has to be, if any of its axes says so.
    """
    topology = basix.topology(basix.CellType[cell_type])
    dimension = len(topology) - 1
    marks_by_key: dict[str, np.ndarray] = {}
    for field in fields:
        if field.tags is None:
            cells = np.arange(len(corners))
            cubes = as_cubes(corners, dimension)
            rules = _TETRAHEDRON_RULES if cell_type == "tetrahedron" else _USUAL_RULES
        elif dimension > 1:
            cells, tagged_sides = np.nonzero(np.isin(sides, list(field.tags)))
            side_vertices = np.array(topology[-2])[tagged_sides]
            cubes = as_cubes(corners[cells[:, None], side_vertices], dimension - 1)
            rules = _USUAL_RULES
        else:
            continue  # a facet is a point, and can hide nothing
        is_hiding, slopes = _find_hiding_cubes(field, cubes, rules, share, comm)
        if comm.allreduce(bool(is_hiding.any()), MPI.LOR):
            marks = marks_by_key.setdefault(field.key, np.zeros((len(corners), dimension), bool))
            cells = cells[is_hiding]
            is_divided = _axes_to_divide(as_cubes(corners[cells], dimension), slopes[is_hiding])
            np.logical_or.at(marks, cells, is_divided)
    return marks_by_key


def _axes_to_divide(cubes: Floats, slopes: Floats) -> np.ndarray:
    """Return, by cube and axis, whether a field changes much along that axis. `slopes` has the size
    of its slope along x, y and z in each cube, up to a factor."""
    changes = np.abs(mean_edges(cubes) * slopes[:, None]).sum(axis=2)
    return np.asarray(changes >= changes.max(axis=1, keepdims=True) / _DIVIDED_AXIS_FACTOR)


def _find_hiding_cubes(
    field: GivenField, cubes: Floats, rules: _RulePair, share: float, comm: MPI.Comm
) -> tuple[np.ndarray, Floats]:
    """Return whether each cube hides a part of the field that counts, and the integral over each of
    the size of the field's slope along x, y and z. Collective."""
    volumes = cube_volumes(cubes)
    typical_value, content = _typical_value_and_content(field.expression, cubes, volumes, comm)
    could_hide = _nonlinear_variations(field.expression, cubes) * volumes
    suspects = np.flatnonzero(could_hide > _NEGLIGIBLE_FRACTION * share * content)
    suspect_cubes = cubes[suspects]

    departure = Expression("-", (field.expression, typical_value))
    coarse, _ = _gauss_integrals(departure, suspect_cubes, rules.coarse)
    fine, _ = _gauss_integrals(departure, suspect_cubes, rules.fine)
    magnitudes, _ = _gauss_integrals(Expression("abs", (departure,)), suspect_cubes, rules.fine)
    exact, suspect_slopes = _adaptive_integrals(departure, suspect_cubes, share, content)
    missed = np.abs(exact - fine)
    rule_changes = np.abs(fine - coarse)
    content += comm.allreduce(float(missed.sum()))

    errors = missed + rule_changes
    is_erratic = errors > _ERRATIC_FRACTION * np.maximum(magnitudes, np.abs(exact))
    is_invisible = missed > _VISIBLE_ERROR_FACTOR * rule_changes
    hidden = np.zeros(len(cubes))
    hidden[suspects] = np.where(field.is_narrow | is_erratic, errors, missed * is_invisible)
    slopes = np.zeros((len(cubes), 3))
    slopes[suspects] = suspect_slopes
    return _exceeds_allowance(hidden, share * content, comm), slopes


def _typical_value_and_content(
    expression: Expression, cubes: Floats, volumes: Floats, comm: MPI.Comm
) -> tuple[float, float]:
    """Return about the median of a field, and the integral of the size of its departure from that.
    Both come from its values at the cubes' centres. Collective."""
    values = np.nan_to_num(values_of(expression, cubes.mean(axis=1)))
    median_here = [np.median(values)] if len(values) else []
    typical_value = float(np.median(comm.allreduce(median_here)))  # the sum of lists joins them
    noise = _ROUND_OFF * abs(typical_value) * volumes.sum()
    content_here = np.abs(values - typical_value) @ volumes + noise
    return typical_value, comm.allreduce(float(content_here))


def _nonlinear_variations(expression: Expression, cubes: Floats) -> Floats:
    """Return a bound on how far a field departs from a linear one within each cube."""
    _, slopes = bounds_over_boxes(expression, cubes.min(axis=1), cubes.max(axis=1))
    with np.errstate(invalid="ignore"):
        return np.asarray(np.nansum(slopes.width.T * np.ptp(cubes, axis=1), axis=1))


def _exceeds_allowance(hidden: Floats, allowance: float, comm: MPI.Comm) -> np.ndarray:
    """Mark the cubes that hide much, if those of all ranks hide more than the `allowance`. The
    unmarked ones hide at most half of it together. Collective."""
    total_hidden = comm.allreduce(float(hidden.sum()))
    hiding_count = comm.allreduce(int(np.count_nonzero(hidden)))
    return np.asarray((total_hidden > allowance) & (hidden * hiding_count > allowance / 2))


def _adaptive_integrals(
    expression: Expression, cubes: Floats, share: float, content: float
) -> tuple[Floats, Floats]:
    """Integrate a field over each cube, which is halved wherever the samples may miss something.

    Returns the integral of the field, by cube, and that of the size of its slope, by cube and x, y
    and z. A part that can hide only a negligible fraction of `share * content` is not halved.
    """
    integrals = np.zeros(len(cubes))
    slope_integrals = np.zeros((len(cubes), 3))
    parts = cubes
    cube_of_part = np.arange(len(cubes))
    for halving in range(_MAX_HALVINGS + 1):
        volumes = cube_volumes(parts)
        part_integrals, sampled_ranges = _gauss_integrals(
            expression, parts, _SEARCH_POINTS_PER_AXIS
        )
        content = max(content, float(np.abs(part_integrals).sum()))

        # Two bounds on the field's range in each part: from its values, and from its slopes.
        values, slopes = bounds_over_boxes(expression, parts.min(axis=1), parts.max(axis=1))
        steepest = np.maximum(np.abs(slopes.low), np.abs(slopes.high)).T.clip(0, _MAX_SLOPE)
        changes_by_axis = np.abs(mean_edges(parts) * steepest[:, None]).sum(axis=2)
        ranges_by_slope = changes_by_axis.sum(axis=1)
        possible_ranges = np.fmin(values.width, ranges_by_slope)

        is_halved = possible_ranges > _SMOOTH_BOUND_FACTOR * sampled_ranges
        is_halved |= ranges_by_slope > _SMOOTH_BOUND_FACTOR**2 * sampled_ranges
        is_halved &= possible_ranges * volumes > _NEGLIGIBLE_FRACTION * share * content
        if halving == _MAX_HALVINGS or 2 * is_halved.sum() > _MAX_CUBES:
            is_halved[:] = False

        is_done = ~is_halved
        np.add.at(integrals, cube_of_part[is_done], part_integrals[is_done])
        np.add.at(slope_integrals, cube_of_part[is_done], (steepest * volumes[:, None])[is_done])
        if is_done.all():
            break
        parts = halve_cubes(parts[is_halved], changes_by_axis[is_halved].argmax(axis=1))
        cube_of_part = np.tile(cube_of_part[is_halved], 2)
    return integrals, slope_integrals


def _gauss_integrals(
    expression: Expression, cubes: Floats, points_per_axis: int
) -> tuple[Floats, Floats]:
    """Return a field's integral over each cube by Gauss's rule, and the range of those samples."""
    points, weights = gauss_rule(cubes, points_per_axis)
    values = np.nan_to_num(values_of(expression, points), posinf=0, neginf=0)
    return (values * weights).sum(axis=1), np.ptp(values, axis=1)
