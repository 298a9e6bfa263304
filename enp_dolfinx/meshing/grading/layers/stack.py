"""Chooses the heights of the layers of cells from the thickness of the diffusion layers."""

from dataclasses import dataclass

import numpy as np

from ...arrays import Floats
from .demand import DiffusionLayers

# Both are in thicknesses of the diffusion layer.
FIRST_LAYER_HEIGHT = 0.4
STACK_HEIGHT = 4.0
# Where a profile bends into the bulk, its layers have to grow more slowly. So beyond the diffusion
# layer, the growth is raised to this power.
_OUTER_GROWTH_EXPONENT = 0.6


@dataclass(frozen=True)
class LayerStack:
    """The layers of cells that are wanted. All walls share the heights, and each takes a range.

    Attributes:
        heights: The distances from the wall of the surfaces between layers, rising, in m.
        first_heights: By outer facet, the height of its first layer, or infinity with no layers.
        total_heights: By outer facet, the height of its last surface, or 0 with no layers.
        max_first_heights: By outer facet, how high the first layer may be where cells are large.
    """

    heights: Floats
    first_heights: Floats
    total_heights: Floats
    max_first_heights: Floats


def choose_layer_stack(
    diffusion_layers: DiffusionLayers, growth: float, narrowest_strip: float
) -> LayerStack:
    """Return the layers of cells that resolve these diffusion layers.

    Args:
        growth: The ratio of each height to the one below, within the diffusion layer.
        narrowest_strip: The least width of a strip on a singular edge, in m. The heights reach down
            to that too.
    """
    max_thickness = diffusion_layers.max_thickness
    if not max_thickness.any():
        infinite = np.full(len(max_thickness), np.inf)
        return LayerStack(np.ones(1), infinite, np.zeros(len(max_thickness)), infinite)

    # The heights are powers of `growth` below this reference, and of `outer_growth` above it.
    reference_height = max_thickness[max_thickness > 0].min()
    outer_growth = growth**_OUTER_GROWTH_EXPONENT
    with np.errstate(divide="ignore"):  # a facet with no layers gets -inf, and so a height of 0
        top_powers = np.rint(
            np.log(STACK_HEIGHT * max_thickness / reference_height) / np.log(outer_growth)
        )
    first_heights = FIRST_LAYER_HEIGHT * diffusion_layers.min_thickness
    lowest_height = min(first_heights.min(), narrowest_strip)
    lowest_power = np.log(lowest_height / reference_height) / np.log(growth)
    inner_powers = np.arange(np.floor(lowest_power), 0)
    outer_powers = np.arange(top_powers.max() + 1)
    relative_heights = np.concatenate([growth**inner_powers, outer_growth**outer_powers])

    # A wake has no gradient at the wall, so its first layer may be one step higher.
    first_height_slack = np.where(diffusion_layers.is_wake, growth, 1)
    return LayerStack(
        heights=reference_height * relative_heights,
        first_heights=first_heights,
        total_heights=reference_height * outer_growth**top_powers,
        max_first_heights=first_height_slack * first_heights,
    )
