"""To the ions, a plane of symmetry is a wall."""

from .wall import contributions

__all__ = ["contributions"]
