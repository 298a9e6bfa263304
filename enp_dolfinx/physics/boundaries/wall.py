"""Nothing crosses a wall."""

from ...model.boundaries import Wall
from ..electrolyte import Electrolyte


def contributions(wall: Wall, e: Electrolyte) -> tuple[()]:
    return ()
