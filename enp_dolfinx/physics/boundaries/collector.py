"""To the ions, a collector is a wall. The material that it touches carries its current."""

from .wall import contributions

__all__ = ["contributions"]
