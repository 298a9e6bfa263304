"""A Newton step, as what limits it sees it."""

from collections.abc import Mapping
from dataclasses import dataclass

from ..meshing.arrays import Floats


@dataclass(frozen=True)
class NewtonStep:
    """A step that is about to be subtracted from a state. All is scaled.

    Attributes:
        values: By unknown, the state at the owned nodes.
        decrements: By unknown, the step there. Writing into these changes the step.
        scalars: The step of the scalar unknowns, which is the same on every rank.
        terminals: The step of each terminal whose potential is among the scalars.
    """

    values: Mapping[str, Floats]
    decrements: Mapping[str, Floats]
    scalars: Floats
    terminals: Mapping[str, float]
