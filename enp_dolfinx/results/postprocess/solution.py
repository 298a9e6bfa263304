"""A solution kept aside, from which more can be derived after the solver has moved on."""

import abc
import functools
from collections.abc import Iterable, Mapping
from typing import Any

from dolfinx import fem

from ...cell.base import Cell
from ...fem.symbols import Expr
from ...flow.field import FlowField
from ...meshing.arrays import Floats
from ...meshing.domain import Domain
from ...model.case import electrodes_of
from .deposits import THICKNESS
from .profiles import ElectrodeSampler, Profile
from .twin import Twin


class Solution(abc.ABC):
    """All methods are collective. `origin` is what a checkpoint says of where it came from."""

    def __init__(
        self, domain: Domain, fields: Mapping[str, fem.Function], origin: Mapping[str, Any]
    ) -> None:
        self.domain, self.fields, self.origin = domain, fields, origin
        self._profiles: dict[str, Profile | None] = {}

    def size(self) -> dict[str, int]:
        """The problem's size, as a summary has it."""
        space = self.fields["potential"].function_space
        return {
            "dofs": self.origin["unknowns"],
            "cells": self.domain.cell_count,
            "dimension": self.domain.dimension,
            "degree": space.element.basix_element.degree,
        }

    def profile(self, electrode: str) -> Profile | None:
        """An electrode's profile on rank 0, and None elsewhere."""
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
        """The flow at this field's nodes, for files and pictures."""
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
        return fem.Function(self.domain.vectors(degree), name="ionic_current")


class Samplers:
    """Prepared when first needed, and then shared by all the solutions of one problem."""

    def __init__(self, problem: Cell) -> None:
        self.problem, self.twin = problem, Twin(problem)
        self._electrodes: dict[str, ElectrodeSampler] = {}

    @functools.cached_property
    def ionic_current(self) -> fem.Expression:
        return self.problem.compiler.expression(*self._current)

    @functools.cached_property
    def _current(self) -> tuple[Expr, Floats]:
        points = self.problem.geometry.space.element.interpolation_points
        return self.twin(self.problem.ionic_current), points

    def queue_all(self) -> None:
        """Have them compiled side by side, when the first is needed."""
        self.problem.compiler.queue_expression(*self._current)
        for name in (electrode.name for electrode in electrodes_of(self.problem.case)):
            self.electrode(name)

    def electrode(self, name: str) -> ElectrodeSampler:
        if name not in self._electrodes:
            self._electrodes[name] = ElectrodeSampler(self.problem, name, self.twin)
        return self._electrodes[name]


class LiveSolution(Solution):
    """A copy of the state that the problem of the `samplers` is in now."""

    def __init__(
        self,
        samplers: Samplers,
        flow_field: FlowField | None,
        fields: Mapping[str, fem.Function],
        origin: Mapping[str, Any],
    ) -> None:
        super().__init__(samplers.problem.geometry.domain, fields, origin)
        self._samplers, self._values = samplers, samplers.twin.snapshot()
        self._thicknesses = samplers.problem.thicknesses()
        moving = [flow_field.velocity, flow_field.pressure] if flow_field else []
        self._flow = [
            (function, function.x.array.copy()) for function in moving if function is not None
        ]

    def flow(self) -> dict[str, fem.Function]:
        copies = {}
        for live, values in self._flow:
            copies[live.name] = fem.Function(live.function_space, name=live.name)
            copies[live.name].x.array[:] = values
        return copies

    def ionic_current(self) -> fem.Function:
        self._samplers.twin.load(self._values)
        current = self._vector_field(self._samplers.problem.geometry.degree)
        current.interpolate(self._samplers.ionic_current)
        current.x.scatter_forward()
        return current

    def profiles(self, electrodes: Iterable[str]) -> dict[str, Profile]:
        self._samplers.queue_all()
        return super().profiles(electrodes)

    def _sample(self, electrode: str) -> Profile | None:
        if electrode not in self._samplers.problem.surfaces:
            return None
        self._samplers.twin.load(self._values)
        known = {THICKNESS: self._thicknesses[electrode]} if electrode in self._thicknesses else {}
        return self._samplers.electrode(electrode).sample(known)
