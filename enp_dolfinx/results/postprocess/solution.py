"""A solution kept aside, from which more can be derived after the solver has moved on."""

from __future__ import annotations

import abc
import functools
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from dolfinx import fem

from ...cell.base import Cell
from ...fem.symbols import Expr
from ...meshing.arrays import Floats
from ...meshing.domain import Domain
from ...model.case import electrodes_of
from .deposits import THICKNESS, DepositState
from .profiles import ElectrodeSampler, Profile
from .twin import Twin

if TYPE_CHECKING:
    from ...flow.field import FlowField


class Solution(abc.ABC):
    """The fields of one point, and what can be derived from them. All methods are collective.

    Attributes:
        origin: What a checkpoint says of where the solution came from.
    """

    def __init__(
        self, domain: Domain, fields: Mapping[str, fem.Function], origin: Mapping[str, Any]
    ) -> None:
        self.domain = domain
        self.fields = fields
        self.origin = origin
        self._profiles: dict[str, Profile | None] = {}

    def size(self) -> dict[str, int]:
        """Return the problem's size, as a summary has it."""
        space = self.fields["potential"].function_space
        return {
            "dofs": self.origin["unknowns"],
            "cells": self.domain.cell_count,
            "dimension": self.domain.dimension,
            "degree": space.element.basix_element.degree,
        }

    def profile(self, electrode: str) -> Profile | None:
        """Return an electrode's profile on rank 0, and None elsewhere."""
        if electrode not in self._profiles:
            self._profiles[electrode] = self._sample(electrode)
        return self._profiles[electrode]

    def profiles(self, electrodes: Iterable[str]) -> dict[str, Profile]:
        """Return the electrodes' profiles on rank 0, and an empty dictionary elsewhere."""
        profiles = {}
        for name in electrodes:
            profile = self.profile(name)
            if profile:
                profiles[name] = profile
        return profiles

    def derived(self) -> list[fem.Function]:
        """Return the ionic current, and then any fields of the flow, at the fields' nodes."""
        return [self.ionic_current(), *self.flow_at_nodes_of(self.fields["potential"]).values()]

    @abc.abstractmethod
    def ionic_current(self) -> fem.Function: ...

    @abc.abstractmethod
    def flow(self) -> dict[str, fem.Function]:
        """Return the "velocity" if it was computed or projected, and the "pressure" if computed."""

    def flow_at_nodes_of(self, field: fem.Function) -> dict[str, fem.Function]:
        """Return the flow's fields at this field's nodes, for files and pictures."""
        degree = field.function_space.element.basix_element.degree
        interpolated = {}
        for name, function in self.flow().items():
            is_vector = bool(function.ufl_shape)
            nodal = self._vector_field(degree) if is_vector else fem.Function(field.function_space)
            nodal.interpolate(function)
            nodal.x.scatter_forward()
            nodal.name = name
            interpolated[name] = nodal
        return interpolated

    @abc.abstractmethod
    def _sample(self, electrode: str) -> Profile | None:
        """Make the profile that `profile` then keeps."""

    def _vector_field(self, degree: int) -> fem.Function:
        return fem.Function(self.domain.vectors(degree), name="ionic_current")


class Samplers:
    """The compiled expressions for the ionic current and the electrodes' profiles. Each is prepared
    when first needed, and then shared by all the solutions of one problem."""

    def __init__(self, problem: Cell) -> None:
        self.problem = problem
        self.twin = Twin(problem)
        self._electrodes: dict[str, ElectrodeSampler] = {}
        self._are_queued = False

    @functools.cached_property
    def ionic_current(self) -> fem.Expression:
        return self.problem.compiler.expression(self._ionic_current_in_twin, self._reference_nodes)

    @functools.cached_property
    def _ionic_current_in_twin(self) -> Expr:
        return self.twin(self.problem.ionic_current)

    @functools.cached_property
    def _reference_nodes(self) -> Floats:
        return self.problem.geometry.space.element.interpolation_points

    def queue_all(self) -> None:
        """Have all the expressions compiled side by side, when the first is needed."""
        if self._are_queued:
            return
        self._are_queued = True
        self.problem.compiler.queue_expression(self._ionic_current_in_twin, self._reference_nodes)
        for electrode in electrodes_of(self.problem.case):
            self.electrode(electrode.name)  # a new sampler queues its expression

    def electrode(self, name: str) -> ElectrodeSampler:
        if name not in self._electrodes:
            self._electrodes[name] = ElectrodeSampler(self.problem, name, self.twin)
        return self._electrodes[name]


class _FlowSnapshot(NamedTuple):
    """A function of the flow, which later solves overwrite, and a copy of its values."""

    function: fem.Function
    values: Floats


class PastState:
    """A state in which a problem has been, or that lies between some such `anchors`.

    Args:
        snapshot: That of the problem's twin, unless there are anchors.
        weights: One for each anchor. They add up to 1.
    """

    def __init__(
        self,
        deposits: Mapping[str, DepositState],
        snapshot: Floats | None = None,
        anchors: Sequence[PastState] = (),
        weights: Floats | None = None,
    ) -> None:
        self.deposits = deposits
        self._snapshot = snapshot
        self._anchors = anchors
        self._weights = weights
        self._on_electrodes: dict[str, Floats] = {}

    def snapshot(self) -> Floats:
        if self._snapshot is None:
            return self._blended(PastState.snapshot)
        return self._snapshot

    def on_electrode(self, samplers: Samplers, name: str) -> Floats:
        """Return what an electrode's sampler evaluates. A fast reaction's rate is a small
        difference, which no interpolated state would give, so the rate itself is interpolated."""
        if self._snapshot is None:
            return self._blended(lambda anchor: anchor.on_electrode(samplers, name))
        if name not in self._on_electrodes:
            samplers.twin.load(self._snapshot)
            self._on_electrodes[name] = samplers.electrode(name).evaluate()
        return self._on_electrodes[name]

    def _blended(self, read: Callable[[PastState], Floats]) -> Floats:
        assert self._weights is not None
        *others, last = np.flatnonzero(self._weights).tolist()
        at_last = read(self._anchors[last])
        changes = (self._weights[k] * (read(self._anchors[k]) - at_last) for k in others)
        return np.asarray(at_last + sum(changes))


class LiveSolution(Solution):
    """A `state` of the problem of the `samplers`, with the present flow."""

    def __init__(
        self,
        samplers: Samplers,
        flow_field: FlowField | None,
        state: PastState,
        fields: Mapping[str, fem.Function],
        origin: Mapping[str, Any],
    ) -> None:
        super().__init__(samplers.problem.geometry.domain, fields, origin)
        self._samplers = samplers
        self._state = state
        flow_functions = [flow_field.velocity, flow_field.pressure] if flow_field else []
        self._flow_snapshots = [
            _FlowSnapshot(function, function.x.array.copy())
            for function in flow_functions
            if function is not None
        ]

    def flow(self) -> dict[str, fem.Function]:
        copies = {}
        for function, values in self._flow_snapshots:
            copy = fem.Function(function.function_space, name=function.name)
            copy.x.array[:] = values
            copies[function.name] = copy
        return copies

    def ionic_current(self) -> fem.Function:
        self._samplers.twin.load(self._state.snapshot())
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
        extra_columns = {}
        deposit = self._state.deposits.get(electrode)
        if deposit and deposit.thicknesses is not None:
            extra_columns[THICKNESS] = deposit.thicknesses
        evaluated = self._state.on_electrode(self._samplers, electrode)
        return self._samplers.electrode(electrode).sample(evaluated, extra_columns)
