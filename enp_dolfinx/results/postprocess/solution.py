"""A solution kept aside, from which more can be derived after the solver has moved on."""

import abc
import functools
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
from dolfinx import fem

from ...fem.jit import Compiler
from ...flow.field import FlowField
from ...meshing.arrays import Floats
from ...meshing.domain import Domain
from ...physics.constants import FARADAY
from ...physics.system import CNPSystem
from .profiles import ElectrodeSampler, Profile


class Solution(abc.ABC):
    """All methods are collective. `origin` is what a checkpoint says of where it came from."""

    def __init__(
        self, domain: Domain, fields: Mapping[str, fem.Function], origin: Mapping[str, Any]
    ) -> None:
        self.domain, self.fields, self.origin = domain, fields, origin
        self._profiles: dict[str, Profile | None] = {}

    def size(self) -> dict[str, int]:
        """As a summary has it."""
        space = self.fields["potential"].function_space
        return {
            "dofs": space.dofmap.index_map.size_global * (len(self.fields) - 1),
            "cells": self.domain.cell_count,
            "dimension": self.domain.dimension,
            "degree": space.element.basix_element.degree,
        }

    def profile(self, electrode: str) -> Profile | None:
        """On rank 0."""
        if electrode not in self._profiles:
            self._profiles[electrode] = self._sample(electrode)
        return self._profiles[electrode]

    def profiles(self, electrodes: Iterable[str]) -> dict[str, Profile]:
        """Empty but on rank 0."""
        return {name: found for name in electrodes if (found := self.profile(name))}

    def derived(self) -> list[fem.Function]:
        """The ionic current, and then any of the flow, at the fields' nodes."""
        return [self.ionic_current(), *self.flow_like(self.fields["potential"]).values()]

    @abc.abstractmethod
    def ionic_current(self) -> fem.Function: ...

    @abc.abstractmethod
    def flow(self) -> dict[str, fem.Function]:
        """The "velocity" if it was computed or projected, and the "pressure" if computed."""

    def flow_like(self, field: fem.Function) -> dict[str, fem.Function]:
        """The same at this field's nodes, for files and pictures."""
        degree, found = field.function_space.element.basix_element.degree, {}
        for name, function in self.flow().items():
            is_vector = bool(function.ufl_shape)
            nodal = self._vector_field(degree) if is_vector else fem.Function(field.function_space)
            nodal.interpolate(function)
            nodal.x.scatter_forward()
            nodal.name, found[name] = name, nodal
        return found

    @abc.abstractmethod
    def _sample(self, electrode: str) -> Profile | None: ...

    def _vector_field(self, degree: int) -> fem.Function:
        space = fem.functionspace(self.domain.mesh, ("DG", degree, (self.domain.dimension,)))
        return fem.Function(space, name="ionic_current")


class Samplers:
    """Prepared when first needed, and then shared by all the solutions of one system."""

    def __init__(self, system: CNPSystem, compiler: Compiler) -> None:
        self.system, self._compiler = system, compiler
        self._electrodes: dict[str, ElectrodeSampler] = {}

    @functools.cached_property
    def ionic_current(self) -> fem.Expression:
        system = self.system
        density = FARADAY * sum(charge * system.flux(k) for k, charge in system.z.items())
        return self._compiler.expression(density, system.space.element.interpolation_points)

    def electrode(self, name: str) -> ElectrodeSampler:
        if name not in self._electrodes:
            self._electrodes[name] = ElectrodeSampler(self.system, name, self._compiler)
        return self._electrodes[name]


class LiveSolution(Solution):
    def __init__(
        self,
        samplers: Samplers,
        flow_field: FlowField | None,
        fields: Mapping[str, fem.Function],
        origin: Mapping[str, Any],
    ) -> None:
        super().__init__(samplers.system.domain, fields, origin)
        self._system, self._samplers = samplers.system, samplers
        moving = [flow_field.velocity, flow_field.pressure] if flow_field else []
        self._flow = {function.name: function for function in moving if function is not None}
        self._values = self._read()

    def flow(self) -> dict[str, fem.Function]:
        with self._restored():
            return {name: function.copy() for name, function in self._flow.items()}

    def ionic_current(self) -> fem.Function:
        with self._restored() as system:
            current = self._vector_field(system.space.element.basix_element.degree)
            current.interpolate(self._samplers.ionic_current)
            current.x.scatter_forward()
            return current

    def _sample(self, electrode: str) -> Profile | None:
        with self._restored():
            return self._samplers.electrode(electrode).sample()

    def _arrays(self) -> list[Floats]:
        system = self._system
        numbers = [number.value for number in (*system.constants, *system.dials)]
        functions = *system.unknowns, *system.past, *self._flow.values()
        return [*numbers, *(function.x.array for function in functions)]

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
