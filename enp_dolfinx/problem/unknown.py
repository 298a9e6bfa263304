"""An unknown field, which declares how it is to be solved for, integrated and stored."""

import enum
import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from dolfinx import fem

from ..fem.geometry import Support
from ..fem.symbols import Expr
from ..meshing.arrays import Floats


class Role(enum.Enum):
    """An unknown's place in the preconditioner. The values appear in PETSc's options.

    A potential obeys an elliptic equation, and is measured from an origin that may move. A
    transported field diffuses and is carried along.
    """

    POTENTIAL = "potential"
    TRANSPORTED = "concentration"


@dataclass(frozen=True)
class PotentialLevels:
    """The potentials of a stored state, in V: the `origin`, and each of the `terminals`."""

    origin: float
    terminals: Mapping[str, float]


class Unknown(fem.Function):
    """A scaled field, whose value in SI units is `offset + scale * unknown`.

    The defaults suit a field that starts at its offset, and may take any sign. A subclass overrides
    what differs.

    Attributes:
        measure: That of the cells, or of the boundary, on which it lives.
        unit: The SI unit under which it is saved and drawn.
        capacity: What each unit of its measure stores for each SI unit of the field, in the account
            that has the unknown's name. With None, it stores nothing and follows the others at
            once.
        volume_fraction: The share of the volume that it fills, which weighs its mean.
        owned: How many of its nodes this rank owns. They come before the ghosts.
        largest_step: The most by which one Newton step may change it.
        is_positive: Whether it should stay above 0, and has its digits relative to its own size.
        reacts: Whether its block of the Jacobian changes with the state by decades.
        from_origin: Whether it is measured from the potentials' origin, in all or by node.
    """

    role = Role.TRANSPORTED
    largest_step = math.inf
    is_positive = False
    reacts = False
    from_origin: bool | np.ndarray = False

    def __init__(
        self,
        name: str,
        support: Support,
        scale: Expr = 1.0,
        *,
        unit: str = "",
        offset: Expr = 0,
        capacity: Expr | None = None,
        volume_fraction: Expr = 1,
    ) -> None:
        super().__init__(support.space, name=name)
        self.measure = support.measure
        self.scale = scale
        self.unit = unit
        self.offset = offset
        self.capacity = capacity
        self.volume_fraction = volume_fraction
        self.owned: int = support.space.dofmap.index_map.size_local

    @property
    def in_si(self) -> Expr:
        """The field in SI units, as UFL."""
        return self.offset + self.scale * self

    @property
    def evolves(self) -> bool:
        """Whether it has a time derivative, and so an initial value and a say in the time step."""
        return self.capacity is not None

    @functools.cached_property
    def past(self) -> fem.Function:
        """The values that a time derivative compares it with."""
        return fem.Function(self.function_space)

    def first_guess(self) -> Floats | float:
        """The scaled nodal values from which a cold solve or a transient starts."""
        return 0.0

    def clip_step(self, values: Floats, decrements: Floats) -> None:
        """Change, node by node, the `decrements` that a Newton step from a rough guess is about to
        subtract from the `values`."""

    def newton_error_scale(self, values: Floats) -> Floats | float:
        """The size that a Newton step is relative to, at nodes that have these values."""
        return 1.0

    def time_error_scale(self, values: Floats, swing: float) -> Floats | float:
        """The size that a time step's error is relative to, at nodes that have these values.
        `swing` is the largest change of any node since the start."""
        return swing

    def values_in_si(self) -> Floats:
        """The nodal values as they are saved and drawn."""
        return self.x.array * float(self.scale) + float(self.offset)

    def values_from_si(self, values: Floats, levels: PotentialLevels) -> Floats:
        """The scaled nodal values that belong to saved ones."""
        return (values - float(self.offset)) / float(self.scale)

    def global_size(self) -> int:
        """The number of its nodal values that mean something, over all ranks. Collective."""
        return int(self.function_space.dofmap.index_map.size_global)
