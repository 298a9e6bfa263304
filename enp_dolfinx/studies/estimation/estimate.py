"""The errors of one point's outputs, and where they come from."""

import enum
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ...control import CONTROL
from ...meshing.arrays import Floats

_MIN_CONTRACTION = 0.2  # the least share of an error that the next degree is trusted to leave


class ErrorSource(enum.Enum):
    """Where an error comes from. The values are the words for it in a message."""

    MESH = "the mesh and the degree"
    FLOW = "the computed flow"
    SHAPE = "the shape of the curved surfaces"
    TIME = "the time steps"


@dataclass(frozen=True)
class Estimate:
    """The estimated errors of one point. Each array has an entry for each output.

    Attributes:
        paths: The outputs' dotted names.
        values: The outputs' values.
        errors_by_source: The absolute errors from each source.
        scales: The sizes that the errors are relative to.
    """

    paths: Sequence[str]
    values: Floats
    errors_by_source: Mapping[ErrorSource, Floats]
    scales: Floats

    @property
    def errors(self) -> Floats:
        """The absolute errors from all sources, with what the solver leaves."""
        solver_errors = CONTROL.target * self.scales
        return np.asarray(sum(self.errors_by_source.values()) + solver_errors)

    @property
    def worst_output(self) -> str:
        """The path of the output that has the largest relative error."""
        return self.paths[int(np.argmax(relative_errors(self.errors, self.scales)))]

    @property
    def relative_error(self) -> float:
        """The largest relative error of any output."""
        return float(relative_errors(self.errors, self.scales).max())

    def toward(self, later: "Estimate", share: float, values: Floats) -> "Estimate":
        """Return the estimate for outputs with these `values`, a `share` of the way to another."""
        errors = {
            source: (1 - share) * self.errors_by_source.get(source, errors) + share * errors
            for source, errors in later.errors_by_source.items()
        }
        scales = (1 - share) * self.scales + share * later.scales
        return Estimate(self.paths, values, errors, scales)

    def with_more(self, source: ErrorSource, errors: Floats) -> "Estimate":
        """Return the estimate with these errors added to those of one source."""
        added = {source: self.errors_by_source.get(source, 0) + errors}
        return Estimate(self.paths, self.values, {**self.errors_by_source, **added}, self.scales)

    def relative_error_from(self, source: ErrorSource) -> float:
        """Return the largest relative error that this source causes in any output."""
        errors = self.errors_by_source.get(source, 0 * self.scales)
        return float(relative_errors(errors, self.scales).max())


def relative_errors(errors: Floats, scales: Floats) -> Floats:
    """Divide errors by their scales. An output that is exactly 0 on any mesh has neither."""
    return np.divide(errors, scales, out=np.zeros_like(errors), where=scales > 0)


def remainder_over_change(degree: int, decay: Floats | float = 1.0) -> Floats:
    """Return the error that remains at the next degree, over the change that this degree brings.

    If each degree leaves the share q of the error, that is q / (1 - q). The error falls about as
    the solution's Legendre modes `decay` from one degree to the next. The slowest errors are those
    at an electrode's edge, which fall as the square of the degree.
    """
    contraction_at_edge = (degree / (degree + 1)) ** 2
    contraction = np.clip(decay, _MIN_CONTRACTION, contraction_at_edge)
    return np.asarray(contraction / (1 - contraction))
