"""Integrates over straight cells and facets of any shape, by treating them all as cubes.

An array of cubes has x, y and z by cube and corner. A cube has 2, 4 or 8 corners, and bit k of a
corner's number says at which end of the cube's axis k it lies.
"""

import itertools

import basix
import numpy as np

from ..arrays import Floats, Integers

_CELL_TYPE_BY_CORNER_COUNT = {2: "interval", 4: "quadrilateral", 8: "hexahedron"}


def as_cubes(corners: Floats, dimension: int) -> Floats:
    """Return elements of this `dimension` as cubes. A simplex is one whose corners partly
    coincide."""
    if corners.shape[1] == 2**dimension:
        return corners
    # A tetrahedron's vertices fill the corners as 0, 1, 2, 2, 3, 3, 3, 3.
    return corners[:, [corner.bit_length() for corner in range(2**dimension)]]


def gauss_rule(cubes: Floats, points_per_axis: int) -> tuple[Floats, Floats]:
    """Return the points of Gauss's rule in each cube, and their weights, by cube and point."""
    cell = basix.CellType[_CELL_TYPE_BY_CORNER_COUNT[cubes.shape[1]]]
    reference_points, weights = basix.make_quadrature(cell, 2 * points_per_axis - 1)
    linear_element = basix.create_element(basix.ElementFamily.P, cell, 1)
    # The table has the values of the basis, and then its derivative along each reference axis.
    table = linear_element.tabulate(1, reference_points)[:, None, :, :, 0]
    points, *tangents = table @ cubes
    if len(tangents) == 1:
        stretches = np.linalg.norm(tangents[0], axis=-1)
    elif len(tangents) == 2:
        stretches = np.linalg.norm(np.cross(tangents[0], tangents[1]), axis=-1)
    else:
        stretches = np.abs((np.cross(tangents[0], tangents[1]) * tangents[2]).sum(axis=-1))
    return points, weights * stretches


def cube_volumes(cubes: Floats) -> Floats:
    """Return the length, area or volume of each cube, by the midpoint rule."""
    _, weights = gauss_rule(cubes, 1)
    return np.asarray(weights[:, 0])


def halve_cubes(cubes: Floats, axes: Integers) -> Floats:
    """Halve each cube along its one of the `axes`. Returns all lower halves, then all upper."""
    corners = np.arange(cubes.shape[1])
    axis_bits = (1 << axes)[:, None]
    other_ends = corners ^ axis_bits  # of each corner's edge along the axis
    middles = (cubes + np.take_along_axis(cubes, other_ends[..., None], axis=1)) / 2
    is_upper_corner = ((corners & axis_bits) > 0)[..., None]
    lower_halves = np.where(is_upper_corner, middles, cubes)
    upper_halves = np.where(is_upper_corner, cubes, middles)
    return np.concatenate([lower_halves, upper_halves])


def mean_edges(cubes: Floats) -> Floats:
    """Return the mean vector of the edges along each axis of each cube, by cube, that axis, and x,
    y and z."""
    dimension = cubes.shape[1].bit_length() - 1
    # By corner and axis: -1 at the lower end, and 1 at the upper.
    signs = np.array(list(itertools.product((-1, 1), repeat=dimension)))[:, ::-1]
    edges_per_axis = 2 ** (dimension - 1)
    return np.asarray(signs.T @ cubes / edges_per_axis)
