"""A problem's linearised equations together with some of its outputs."""

from dataclasses import dataclass

from ..cell.base import Cell
from ..results.postprocess.outputs.output_set import OutputSet
from ..solvers.nonlinear.linearisation import Linearisation


@dataclass(frozen=True)
class LinearisedEquations:
    """What a derivative or an error estimate needs: the residual with its Jacobian, and the
    outputs of interest."""

    linearisation: Linearisation
    outputs: OutputSet

    @property
    def problem(self) -> Cell:
        return self.outputs.problem
