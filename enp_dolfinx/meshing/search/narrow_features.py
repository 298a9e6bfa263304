"""Finds the cells in which a given field has a feature that lies between the quadrature points.

No estimate of the error can see such a feature. Interval arithmetic cannot miss it: the cells are
halved wherever the field's bounds are far wider than its samples, which gives its true integral.
"""

import itertools
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass

import basix
import numpy as np
from mpi4py import MPI

from ...values.enclosures import over_boxes
from ...values.expressions import COORDINATES, Expression, variables_in
from ...values.levels import steps_in, values_of
from ..arrays import Floats, Integers

_NEGLIGIBLE = 1e-3  # of what may be hidden in all: a box that cannot hide more is not searched
_SLACK = 4  # the bounds of a smooth field are within this factor of the range of its samples
_UNSEEN = 3  # times the change between two rules, which an estimate of the error sees
_ERRATIC = 0.5  # of a cell's integral: rules that are so far off have hit a peak only by chance
_MOST_HALVINGS, _MOST_BOXES = 60, 100_000
_ROUND_OFF = 1e-9
_CUBES = {2: "interval", 4: "quadrilateral", 8: "hexahedron"}  # by their corners


@dataclass(frozen=True)
class GivenField:
    """A smooth expression in x, y and z, in the volume or on the facets that have some `tags`.

    If it `is_narrow`, a feature has been found in it, and then counts as hidden until the
    quadrature has all of it.
    """

    key: str
    expression: Expression
    tags: Collection[int] | None = None
    is_narrow: bool = False


def spatial_parts(expression: Expression | float) -> Iterator[Expression]:
    """Its largest parts that depend on the place alone. The mesh follows any step already."""
    if not isinstance(expression, Expression) or not expression.operands:
        return
    if expression.head == "sign":
        return
    if variables_in(expression) <= set(COORDINATES) and not steps_in(expression):
        yield expression
        return
    for operand in expression.operands:
        yield from spatial_parts(operand)


def hiding_cells(
    fields: Sequence[GivenField],
    cell_type: str,
    corners: Floats,
    sides: Integers,
    share: float,
    comm: MPI.Comm,
) -> dict[str, np.ndarray]:
    """For each field of which more than a `share` is hidden: by cell and axis, whether the cell has
    to be divided along that axis. A simplex has to be, if any of its axes says so. Collective.

    Args:
        corners: By cell and vertex, x, y and z.
        sides: By cell and side, its tag.
    """
    topology = basix.topology(basix.CellType[cell_type])
    dimension = len(topology) - 1
    found: dict[str, np.ndarray] = {}
    for field in fields:
        if field.tags is None:
            cells, places = np.arange(len(corners)), corners
        elif dimension > 1:
            cells, chosen = np.nonzero(np.isin(sides, list(field.tags)))
            places = corners[cells[:, None], np.array(topology[-2])[chosen]]
        else:
            continue
        cubes = _as_cubes(places, dimension - (field.tags is not None))
        # As a collapsed cube, a tetrahedron takes a point more for the same polynomials.
        rules = (3, 4) if cell_type == "tetrahedron" and field.tags is None else (2, 3)
        is_hiding, changes = _search(field, cubes, rules, share, comm)
        if comm.allreduce(bool(is_hiding.any()), MPI.LOR):
            marks = found.setdefault(field.key, np.zeros((len(corners), dimension), bool))
            cells = cells[is_hiding]
            edges = _axis_vectors(_as_cubes(corners[cells], dimension))
            along = np.abs(edges * changes[is_hiding, None]).sum(axis=2)
            np.logical_or.at(marks, cells, along >= along.max(axis=1, keepdims=True) / _SLACK)
    return found


def _search(
    field: GivenField, cubes: Floats, rules: tuple[int, int], share: float, comm: MPI.Comm
) -> tuple[np.ndarray, Floats]:
    """Whether each cube hides a part that counts, and the field's slope along x, y and z there.
    The two `rules` stand for the solver's quadrature, by their points along each axis."""
    expression, volumes = field.expression, _volumes(cubes)
    middles = np.nan_to_num(values_of(expression, cubes.mean(axis=1)))
    typical = float(np.median(comm.allreduce([np.median(middles)] if len(middles) else [])))
    # The field counts by how far it departs from its typical value.
    total = np.abs(middles - typical) @ volumes + _ROUND_OFF * abs(typical) * volumes.sum()
    total = comm.allreduce(float(total))
    _, slopes = over_boxes(expression, cubes.min(axis=1), cubes.max(axis=1))
    with np.errstate(invalid="ignore"):
        bends = np.nansum(slopes.width.T * np.ptp(cubes, axis=1), axis=1)
    suspects = np.flatnonzero(bends * volumes > _NEGLIGIBLE * share * total)

    departure = Expression("-", (expression, typical))
    lower, upper = (_integrals(departure, cubes[suspects], count)[0] for count in rules)
    sizes = _integrals(Expression("abs", (departure,)), cubes[suspects], rules[1])[0]
    exact, own_changes = _searched_integrals(departure, cubes[suspects], share, total)
    total += comm.allreduce(float(np.abs(exact - upper).sum()))
    hidden = np.zeros(len(cubes))
    missed, shown = np.abs(exact - upper), np.abs(upper - lower)
    is_erratic = field.is_narrow | (missed + shown > _ERRATIC * np.maximum(sizes, np.abs(exact)))
    hidden[suspects] = np.where(is_erratic, missed + shown, missed * (missed > _UNSEEN * shown))
    changes = np.zeros((len(cubes), 3))
    changes[suspects] = own_changes
    all_hidden = comm.allreduce(float(hidden.sum()))
    count = comm.allreduce(int(np.count_nonzero(hidden)))
    is_hiding = (all_hidden > share * total) & (hidden * count > share * total / 2)
    return is_hiding, changes


def _searched_integrals(
    expression: Expression, cubes: Floats, share: float, total: float
) -> tuple[Floats, Floats]:
    """By cube: the field's integral, and that of the size of its slope along x, y and z."""
    sums, changes = np.zeros(len(cubes)), np.zeros((len(cubes), 3))
    owners = np.arange(len(cubes))
    for halving in range(_MOST_HALVINGS + 1):
        volumes = _volumes(cubes)
        integrals, ranges = _integrals(expression, cubes, 3)
        total = max(total, float(np.abs(integrals).sum()))
        bounds, slopes = over_boxes(expression, cubes.min(axis=1), cubes.max(axis=1))
        steepness = np.maximum(np.abs(slopes.low), np.abs(slopes.high)).T.clip(0, 1e100)
        by_axis = np.abs(_axis_vectors(cubes) * steepness[:, None]).sum(axis=2)
        unseen = np.fmin(bounds.width, by_axis.sum(axis=1))
        is_open = (unseen > _SLACK * ranges) | (by_axis.sum(axis=1) > _SLACK**2 * ranges)
        is_open &= unseen * volumes > _NEGLIGIBLE * share * total
        if halving == _MOST_HALVINGS or 2 * is_open.sum() > _MOST_BOXES:
            is_open[:] = False
        np.add.at(sums, owners[~is_open], integrals[~is_open])
        np.add.at(changes, owners[~is_open], (steepness * volumes[:, None])[~is_open])
        if not is_open.any():
            break
        cubes = _halves(cubes[is_open], by_axis[is_open].argmax(axis=1))
        owners = np.tile(owners[is_open], 2)
    return sums, changes


def _integrals(expression: Expression, cubes: Floats, count: int) -> tuple[Floats, Floats]:
    """By Gauss's rule with `count` points along each axis, and the range of those samples."""
    places, weights = _quadrature(cubes, count)
    values = np.nan_to_num(values_of(expression, places), posinf=0, neginf=0)
    return (values * weights).sum(axis=1), np.ptp(values, axis=1)


def _quadrature(cubes: Floats, count: int) -> tuple[Floats, Floats]:
    """The points and their weights, by cube and point."""
    cell = basix.CellType[_CUBES[cubes.shape[1]]]
    points, weights = basix.make_quadrature(cell, 2 * count - 1)
    corners = basix.create_element(basix.ElementFamily.P, cell, 1)
    places, *tangents = corners.tabulate(1, points)[:, None, :, :, 0] @ cubes
    if len(tangents) == 1:
        stretches = np.linalg.norm(tangents[0], axis=-1)
    elif len(tangents) == 2:
        stretches = np.linalg.norm(np.cross(tangents[0], tangents[1]), axis=-1)
    else:
        stretches = np.abs((np.cross(tangents[0], tangents[1]) * tangents[2]).sum(axis=-1))
    return places, weights * stretches


def _halves(cubes: Floats, axes: Integers) -> Floats:
    corners = np.arange(cubes.shape[1])
    bits = (1 << axes)[:, None]
    middles = (cubes + np.take_along_axis(cubes, (corners ^ bits)[..., None], axis=1)) / 2
    is_upper = (corners & bits > 0)[..., None]
    return np.concatenate([np.where(is_upper, middles, cubes), np.where(is_upper, cubes, middles)])


def _axis_vectors(cubes: Floats) -> Floats:
    """By cube and axis, the mean of the edges along that."""
    dimension = cubes.shape[1].bit_length() - 1
    signs = np.array(list(itertools.product((-1, 1), repeat=dimension)))[:, ::-1]
    return np.asarray(signs.T @ cubes / 2 ** (dimension - 1))


def _volumes(cubes: Floats) -> Floats:
    return np.asarray(_quadrature(cubes, 1)[1][:, 0])


def _as_cubes(corners: Floats, dimension: int) -> Floats:
    """A simplex is a cube of which some corners coincide."""
    if corners.shape[1] == 2**dimension:
        return corners
    return corners[:, [corner.bit_length() for corner in range(2**dimension)]]
