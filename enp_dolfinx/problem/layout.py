"""The unknown fields of a problem, and how their values lie in one array."""

import functools
import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from mpi4py import MPI

from ..fem.symbols import Expr
from ..meshing.arrays import Floats
from ..parallel import global_sum
from .unknown import Role, Unknown

Groups = Sequence[Sequence[str]]  # of the unknowns' names


class Layout(tuple[Unknown, ...]):
    """The unknowns in their order. They may differ in size.

    Attributes:
        blocks: The indices of the unknowns that a preconditioner should take together. Each is
            alone, but for the `coupled` ones.
        loose_blocks: Smaller blocks that often do too. Only the `always_coupled` are together.
    """

    blocks: list[tuple[int, ...]]
    loose_blocks: list[tuple[int, ...]]
    _potential_scale: Expr

    def __new__(
        cls,
        unknowns: Sequence[Unknown],
        coupled: Groups = (),
        always_coupled: Groups | None = None,
        potential_scale: Expr = 1.0,
    ) -> "Layout":
        self = super().__new__(cls, unknowns)
        self._potential_scale = potential_scale
        self.blocks = _blocks(self.names, coupled)
        self.loose_blocks = self.blocks
        if always_coupled is not None:
            self.loose_blocks = _blocks(self.names, always_coupled)
        return self

    @property
    def names(self) -> list[str]:
        return [unknown.name for unknown in self]

    @functools.cached_property
    def comm(self) -> MPI.Comm:
        any_unknown = next(iter(self))
        return any_unknown.function_space.mesh.comm

    @property
    def size(self) -> int:
        """The number of nodal values over all ranks."""
        return sum(unknown.function_space.dofmap.index_map.size_global for unknown in self)

    @property
    def potential_scale(self) -> float:
        """The volts for each unit of a scaled potential, whether a field's or a terminal's."""
        return float(self._potential_scale)

    @functools.cached_property
    def is_positive(self) -> np.ndarray:
        """Whether each entry of an array like `values` should stay above 0."""
        sizes = [len(unknown.x.array) for unknown in self]
        return np.repeat([unknown.is_positive for unknown in self], sizes)

    @functools.cached_property
    def is_from_origin(self) -> np.ndarray:
        """Whether each entry of an array like `values` is measured from the potentials' origin."""
        by_unknown = [np.broadcast_to(u.from_origin, len(u.x.array)) for u in self]
        return np.concatenate(by_unknown)

    def indices(self, role: Role) -> list[int]:
        """The places of the unknowns that have this role."""
        return [index for index, unknown in enumerate(self) if unknown.role is role]

    @property
    def owned_values(self) -> Floats:
        """The values of each unknown in turn, without the ghost nodes."""
        return np.concatenate([unknown.x.array[: unknown.owned] for unknown in self])

    @property
    def values(self) -> Floats:
        """This rank's values of each unknown in turn, with the ghost nodes."""
        return np.concatenate(self._arrays)

    @values.setter
    def values(self, values: Floats) -> None:
        for array, columns in zip(self._arrays, self._slices, strict=True):
            array[:] = values[columns]

    def set_past(self, values: Floats) -> None:
        """Give the unknowns' pasts these values, from an array like `values`."""
        for array, columns in zip(self._past_arrays, self._slices, strict=True):
            array[:] = values[columns]

    def split(self, values: Floats) -> list[Floats]:
        """A view of each unknown's part of an array like `values`."""
        return [values[columns] for columns in self._slices]

    def mean_from_origin(self, values: Floats) -> float:
        """The mean of those `values` that are measured from the origin. Collective."""
        potentials = values[self.is_from_origin]
        total, count = global_sum(self.comm, [potentials.sum(), len(potentials)]).tolist()
        return float(total / count) if count else 0.0

    @functools.cached_property
    def _arrays(self) -> list[Floats]:
        return [unknown.x.array for unknown in self]

    @functools.cached_property
    def _past_arrays(self) -> list[Floats]:
        return [unknown.past.x.array for unknown in self]

    @functools.cached_property
    def _slices(self) -> list[slice]:
        ends = itertools.accumulate(map(len, self._arrays), initial=0)
        return [slice(start, end) for start, end in itertools.pairwise(ends)]


def _blocks(names: Sequence[str], groups: Groups) -> list[tuple[int, ...]]:
    """The indices of each group, and of each name that is in none, in the order of the names."""
    blocks: dict[str, tuple[int, ...]] = {name: (index,) for index, name in enumerate(names)}
    for group in groups:
        indices = tuple(names.index(name) for name in group)
        blocks |= dict.fromkeys(group, indices)
    return list(dict.fromkeys(blocks.values()))


@dataclass(frozen=True)
class State:
    """All that is unknown: the fields' `values`, the potentials' `origin` in V, and the scalars."""

    layout: Layout
    values: Floats
    origin: float
    scalars: Floats

    @property
    def fields(self) -> list[Floats]:
        """A view of each unknown's values."""
        return self.layout.split(self.values)

    def recentred(self) -> "State":
        """The same state, with the origin amid the potentials, where they have the most digits.
        Collective."""
        layout = self.layout
        mean = layout.mean_from_origin(self.values)
        values = self.values - mean * layout.is_from_origin
        origin = self.origin + mean * layout.potential_scale
        return State(layout, values, origin, self.scalars)
