"""The unknown fields of a problem, and how their values lie in one array."""

import enum
import functools
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from dolfinx import fem
from mpi4py import MPI

from ..fem.symbols import Expr
from ..meshing.arrays import Floats
from ..parallel import global_sum


class Role(enum.Enum):
    """A potential obeys an elliptic equation, and is measured from an origin that may move.
    A concentration is carried along, and should stay positive."""

    POTENTIAL = "potential"
    CONCENTRATION = "concentration"


class Unknown(fem.Function):
    """A field over its `scale`. If it `reacts`, its block of the Jacobian changes with the state
    by decades. A potential is measured `from_origin` at all of its nodes, or at some."""

    def __init__(
        self, name: str, role: Role, space: fem.FunctionSpace, scale: Expr, reacts: bool = False
    ) -> None:
        super().__init__(space, name=name)
        self.role, self.scale, self.reacts = role, scale, reacts
        self.from_origin: bool | np.ndarray = role is Role.POTENTIAL
        self.owned: int = space.dofmap.index_map.size_local

    @functools.cached_property
    def past(self) -> fem.Function:
        """What a time derivative compares it with."""
        return fem.Function(self.function_space)


def _blocks(names: Sequence[str], groups: Sequence[Sequence[str]]) -> list[tuple[int, ...]]:
    together = {name: tuple(map(names.index, group)) for group in groups for name in group}
    return list(dict.fromkeys(together.get(name, (i,)) for i, name in enumerate(names)))


class Layout(tuple[Unknown, ...]):
    """The unknowns in their order. They may differ in size.

    `blocks` has the indices of those that a preconditioner should take together: each unknown
    alone, but for the `coupled` ones. `loose_blocks` are smaller ones that often do too, and have
    only the `always_coupled` together. `potential_scale` is the terminals' if no field is a
    potential.
    """

    blocks: list[tuple[int, ...]]
    loose_blocks: list[tuple[int, ...]]
    _potential_scale: Expr

    def __new__(
        cls,
        unknowns: Sequence[Unknown],
        coupled: Sequence[Sequence[str]] = (),
        potential_scale: Expr = 1.0,
        always_coupled: Sequence[Sequence[str]] | None = None,
    ) -> "Layout":
        self = super().__new__(cls, unknowns)
        potentials = (unknown.scale for unknown in unknowns if unknown.role is Role.POTENTIAL)
        self._potential_scale = next(potentials, potential_scale)
        names = [unknown.name for unknown in unknowns]
        self.blocks = _blocks(names, coupled)
        self.loose_blocks = _blocks(names, coupled if always_coupled is None else always_coupled)
        return self

    @property
    def comm(self) -> MPI.Comm:
        return self[0].function_space.mesh.comm

    @property
    def size(self) -> int:
        """The number of unknowns over all ranks."""
        return sum(unknown.function_space.dofmap.index_map.size_global for unknown in self)

    @property
    def potential_scale(self) -> float:
        return float(self._potential_scale)

    @functools.cached_property
    def is_potential(self) -> np.ndarray:
        """Whether each entry of an array like `values` belongs to a potential."""
        sizes = [len(unknown.x.array) for unknown in self]
        return np.repeat([unknown.role is Role.POTENTIAL for unknown in self], sizes)

    @functools.cached_property
    def is_from_origin(self) -> np.ndarray:
        return np.concatenate([np.broadcast_to(u.from_origin, len(u.x.array)) for u in self])

    def indices(self, role: Role) -> list[int]:
        return [i for i, unknown in enumerate(self) if unknown.role is role]

    @property
    def owned_values(self) -> Floats:
        """Those of each unknown in turn, without the ghost nodes."""
        return np.concatenate([unknown.x.array[: unknown.owned] for unknown in self])

    @property
    def values(self) -> Floats:
        """This rank's, ghosts too, of one unknown after another."""
        return np.concatenate([unknown.x.array for unknown in self])

    @values.setter
    def values(self, values: Floats) -> None:
        for unknown, part in zip(self, self.split(values), strict=True):
            unknown.x.array[:] = part

    def split(self, values: Floats) -> list[Floats]:
        """A view of each unknown's part."""
        return np.split(values, np.cumsum([len(unknown.x.array) for unknown in self[:-1]]))


@dataclass(frozen=True)
class State:
    """All that is unknown: the fields, the `origin` of the potentials, and the scalars."""

    layout: Layout
    values: Floats
    origin: float
    scalars: Floats

    @property
    def fields(self) -> list[Floats]:
        return self.layout.split(self.values)

    def recentred(self) -> "State":
        """The same state, with the origin amid the potentials, where they have the most digits."""
        layout = self.layout
        potentials = self.values[layout.is_from_origin]
        total, count = global_sum(layout.comm, [potentials.sum(), len(potentials)])
        mean = total / count if count else 0.0
        values = self.values - mean * layout.is_from_origin
        origin = self.origin + mean * layout.potential_scale
        return replace(self, values=values, origin=origin)
