"""The named numbers of a problem that its solvers may set."""

from collections.abc import Iterator
from contextlib import contextmanager

from dolfinx import fem
from dolfinx.mesh import Mesh

from ..fem.symbols import unrecorded_constant

ORIGIN = "origin"  # of the potentials, so that round-off does not grow with their level
SHIFT = "shift"  # a slight decay, which makes a singular Jacobian regular; 0 in the residual
REGULARISATION = "regularisation"  # from 1, where it eases the problem, to 0, where it is exact


class Parameters:
    """`symbol` is for the forms, and indexing for the solvers. All start at 0."""

    def __init__(self, mesh: Mesh) -> None:
        self._mesh = mesh
        self.symbols: dict[str, fem.Constant] = {}

    def symbol(self, name: str) -> fem.Constant:
        if name not in self.symbols:
            self.symbols[name] = unrecorded_constant(self._mesh)
        return self.symbols[name]

    def __getitem__(self, name: str) -> float:
        return float(self.symbol(name))

    def __setitem__(self, name: str, value: float) -> None:
        self.symbol(name).value = value

    @contextmanager
    def at(self, name: str, value: float) -> Iterator[None]:
        """Give a parameter this value inside the block."""
        before = self[name]
        self[name] = value
        try:
            yield
        finally:
            self[name] = before
