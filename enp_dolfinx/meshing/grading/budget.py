"""Shares the error that a pass may leave among the strips, the first layers, their growth and the
sizes of the base, and finds how far each has to be refined to keep within its share."""

import math

import numpy as np

from ..arrays import Floats
from .aim import RefinementTarget
from .causes import WallError
from .layers.demand import LayerDemand
from .layers.stack import FIRST_LAYER_HEIGHT, STACK_HEIGHT

# Shares of the error that a pass may leave. Strips and first layers are cheap, as each new one cuts
# the error by a fixed factor.
_SHARE_FOR_EDGES = 0.2
_SHARE_FOR_WALLS = 0.2
_SHARE_FOR_GROWTH = 0.35
_MIN_SHARE_FOR_SIZES = 0.5

# The limits of one pass, by dimension.
_MAX_NEW_STRIPS = {2: 4, 3: 2}
_MIN_FIRST_LAYER_FACTOR = {2: 1 / 50, 3: 1 / 9}
_MAX_FIRST_LAYER_FACTOR = {2: 1 / 3, 3: 1 / 2}

_ERROR_FACTOR_PER_SLOWDOWN = 0.5  # what each slowing of the growth leaves of its error
_MAX_SLOWDOWNS_PER_PASS = 3


def extra_strips(
    edge_errors: Floats,
    singular_vertex_count: int,
    strip_ratio: float,
    dimension: int,
    aim: RefinementTarget,
) -> tuple[Floats, float]:
    """Return how many more strips each vertex needs, and the total error that those leave.

    `edge_errors` is by vertex. Each is in proportion to the width of the first strip, which a
    further strip divides by `strip_ratio`.
    """
    budget = _SHARE_FOR_EDGES * aim.allowed
    budget_per_vertex = budget / max(singular_vertex_count, 1)
    needs_strips = (edge_errors.sum() > budget) & (edge_errors > budget_per_vertex)
    excess_factors = np.maximum(edge_errors / budget_per_vertex, 1)
    counts = np.ceil(np.log(excess_factors) / np.log(strip_ratio)) * needs_strips
    min_count = 1 if aim.shrinks_every_cell else 0
    counts = counts.clip(min_count, _MAX_NEW_STRIPS[dimension])
    return counts, float(edge_errors @ strip_ratio**-counts)


def thinner_first_layers(
    demand: LayerDemand | None, walls: dict[int, WallError], dimension: int, aim: RefinementTarget
) -> tuple[LayerDemand | None, float]:
    """Return the demand with thinner first layers where needed, and the error that those leave.

    `walls` has the errors by tag. Each is in proportion to the height of the first layer.
    """
    budget = _SHARE_FOR_WALLS * aim.allowed
    budget_per_wall = budget / max(len(walls), 1)
    total_error = sum(wall.error for wall in walls.values()) * aim.singular_error_factor
    remaining_error = 0.0
    for tag, wall in walls.items():
        error = wall.error * aim.singular_error_factor
        if demand is not None and total_error > budget and error > budget_per_wall:
            factor = np.clip(
                budget_per_wall / error,
                _MIN_FIRST_LAYER_FACTOR[dimension],
                _MAX_FIRST_LAYER_FACTOR[dimension],
            )
            # The layers for a diffusion layer of this thickness are as high as the cells are wide.
            max_thickness = wall.width / STACK_HEIGHT
            first_height = min(factor * wall.thickness, max_thickness)
            min_thickness = first_height / FIRST_LAYER_HEIGHT
            demand = demand.with_thinner_layer(tag, min_thickness, max_thickness)
            error *= factor
        remaining_error += error
    return demand, remaining_error


def growth_slowdowns(growth_error: float, aim: RefinementTarget) -> tuple[int, float]:
    """Return how often the growth of layers and strips has to slow, and the error that is left."""
    excess_factor = max(growth_error / (_SHARE_FOR_GROWTH * aim.allowed), 1)
    count = math.ceil(math.log(excess_factor, 1 / _ERROR_FACTOR_PER_SLOWDOWN))
    count = min(count, _MAX_SLOWDOWNS_PER_PASS)
    if aim.shrinks_every_cell:
        count = max(count, 1)
    return count, growth_error * _ERROR_FACTOR_PER_SLOWDOWN**count


def error_allowed_for_sizes(grading_error: float, aim: RefinementTarget) -> float:
    """Return the error that the base's sizes may leave, beside that of the layers and strips."""
    return max(aim.allowed - grading_error, _MIN_SHARE_FOR_SIZES * aim.allowed)
