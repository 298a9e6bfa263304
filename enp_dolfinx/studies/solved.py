"""A point together with the state that it was read from."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass

from dolfinx import fem

from ..results.point import Point
from ..results.postprocess.fields import NodalFields
from ..results.postprocess.solution import PastState
from ..solvers.nonlinear.steady import Outcome
from .derivatives.reporting import OutputDerivatives
from .estimation.estimate import Estimate


@dataclass(frozen=True)
class Solved:
    """Attributes:
    nodal: The values of the fields in SI units.
    state: All else that may be derived later, when the problem has moved on.
    outcome: That of the solve, or for an interpolated point, of the next solve.
    """

    point: Point
    nodal: NodalFields
    state: PastState
    outcome: Outcome
    estimate: Estimate | None = None
    derivatives: OutputDerivatives | None = None

    @functools.cached_property
    def fields(self) -> Mapping[str, fem.Function]:
        """Collective on first use."""
        return self.nodal.functions()
