"""A solution kept aside, from which more can be derived after the solver has moved on."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from dolfinx import fem

from ..forms.cnp import CNPSystem, Floats
from ..forms.constants import FARADAY
from ..forms.jit import Compiler
from .profiles import Profile, sample_electrode


class Solution:
    """All methods are collective."""

    def __init__(self, system: CNPSystem, compiler: Compiler) -> None:
        self._system, self._compiler = system, compiler
        self._values = self._read()

    def profile(self, electrode: str) -> Profile | None:
        """On rank 0."""
        with self._restored() as system:
            return sample_electrode(system, electrode, self._compiler)

    def ionic_current(self) -> fem.Function:
        with self._restored() as system:
            element = system.space.element
            shape = (system.domain.dimension,)
            space = fem.functionspace(system.mesh, ("DG", element.basix_element.degree, shape))
            current = fem.Function(space, name="ionic_current")
            density = FARADAY * sum(charge * system.flux(k) for k, charge in system.z.items())
            current.interpolate(self._compiler.expression(density, element.interpolation_points))
            current.x.scatter_forward()
            return current

    def _arrays(self) -> list[Floats]:
        system = self._system
        numbers = [number.value for number in (*system.constants, *system.dials)]
        return [*numbers, *(unknown.x.array for unknown in system.unknowns)]

    def _read(self) -> list[Floats]:
        return [np.array(array) for array in self._arrays()]

    def _write(self, values: list[Floats]) -> None:
        for array, value in zip(self._arrays(), values, strict=True):
            array[...] = value

    @contextmanager
    def _restored(self) -> Iterator[CNPSystem]:
        present = self._read()
        self._write(self._values)
        try:
            yield self._system
        finally:
            self._write(present)
