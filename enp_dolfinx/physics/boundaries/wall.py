"""Nothing crosses a wall."""

from ...model.boundaries import Wall
from ..phases.liquid import Liquid


def contributions(wall: Wall, liquid: Liquid) -> tuple[()]:
    return ()
