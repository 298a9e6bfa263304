"""Weighs the residual at the next degree with each output's adjoint. Every method is collective."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ...flow.field import FlowField
from ...meshing.arrays import Floats
from ...model.settings import DEFAULT_TOLERANCE
from ...problem.balances import BalanceReport
from ...results.point import Point
from ..linearised import Equations
from .enrichment import Enrichment
from .estimate import Estimate, Source, relative
from .extremes import fields_with_extremes, overlooked_by_cell
from .held_outputs import ErrorScales
from .hidden_layers import Amplification, HiddenLayers
from .localisation import Directions, Patches, normalised
from .perturbations import Perturbation, perturbations

_ADJOINT_ACCURACY = 0.03


@dataclass(frozen=True)
class Adjoint:
    """An output's, at the low degree.

    Attributes:
        residual: What it leaves of its equations at the next degree.
        quadrature_change: What the finer quadrature of that degree changes of the output.
        support: By owned cell, how much the output reads of it.
    """

    vector: Floats
    residual: Floats
    quadrature_change: float
    support: Floats


class Estimator:
    """Attributes:
    cell_errors: By owned cell and direction, the relative error that the mesh leaves in the
        last point, for the output to which each cell matters most.
    """

    def __init__(self, low: Equations, flow: FlowField | None, prefers_direct: bool) -> None:
        self.low = low
        self._flow = flow
        low.outputs.queue_gradients()
        self.enrichment = Enrichment(low, prefers_direct)
        self.hidden_layers = HiddenLayers(self.enrichment)
        self.directions = Directions(self.enrichment.step)
        self._patches = Patches(self.enrichment.step)
        self.cell_errors: Floats | None = None
        self.follow_case()

    def follow_case(self) -> None:
        self.enrichment.follow_case()
        self.scales = ErrorScales(self.low.problem, self.low.outputs.paths)

    @property
    def tolerance(self) -> float:
        return self.low.problem.case.discretization.tolerance or DEFAULT_TOLERANCE

    @property
    def weighed_outputs(self) -> list[int]:
        """Those that need an adjoint."""
        outputs = self.low.outputs
        return [index for index in outputs.independent if index not in outputs.imposed]

    def steady(self, point: Point, report: BalanceReport, hopeless: float) -> Estimate:
        """If the mesh alone leaves a relative error above `hopeless`, no other source is sought."""
        outputs, rich = self.low.outputs, self.enrichment.rich
        # A cubic flow's solver is gone again before that of the next degree needs the memory.
        changes = self.perturbations() if math.isinf(hopeless) else None
        self.enrichment.follow_state()
        self.linearise()
        residual = rich.linearisation.residual()
        adjoints = {}
        fields = fields_with_extremes(self.enrichment)
        for index in self.weighed_outputs:
            adjoint = self.adjoint(index)
            adjoints[index] = adjoint.vector
            fields |= self.enrichment.fields_that_matter(residual, adjoint.vector, adjoint.residual)
        correction = self.enrichment.rough_correction(residual, fields)
        amplification = self.hidden_layers.amplification(correction)
        values = outputs.values()
        scales = self.scales.of(point, values, report, self.tolerance)

        errors = np.zeros(len(outputs.paths))
        self.cell_errors = None
        for index, vector in adjoints.items():
            adjoint = self.adjoint(index, vector)  # again, as all of them would fill the memory
            of_mesh = adjoint, residual, correction, amplification
            errors[index], by_cell = self._mesh_error(index, *of_mesh)
            self.add_cell_errors(by_cell / (scales[index] or np.inf))
        parts = {Source.MESH: np.abs(outputs.completed(errors[outputs.independent]))}
        if relative(parts[Source.MESH], scales).max() <= hopeless:
            parts |= self.weighed(changes or self.perturbations(), adjoints)
        return Estimate(outputs.paths, values, parts, scales)

    def linearise(self) -> None:
        for equations in (self.low, self.enrichment.rich):
            equations.linearisation.update()
            equations.outputs.follow()

    def adjoint(self, index: int, vector: Floats | None = None) -> Adjoint:
        """Its `vector` may be known."""
        low, rich = self.low, self.enrichment.rich
        # At the next degree, a fast reaction's rate is far off until it is corrected. So the
        # output's formula is linearised about the readings of the solution itself.
        weights = low.outputs.weights(index)
        gradient = low.outputs.gradient_of(weights)
        if vector is None:
            vector = low.linearisation.solve(gradient, _ADJOINT_ACCURACY, is_transposed=True)
        product = rich.linearisation.multiply(self.enrichment.step.lifted(vector), True)
        change = rich.outputs.weighted_sum(weights) - low.outputs.weighted_sum(weights)
        support = np.abs(self.enrichment.step.low.by_cell(gradient)).sum(axis=(0, 2))
        return Adjoint(vector, rich.outputs.gradient_of(weights) - product, change, support)

    def perturbations(self) -> dict[Source, Perturbation]:
        return perturbations(self.low, self._flow)

    def weighed(
        self, changes: Mapping[Source, Perturbation], adjoints: Mapping[int, Floats]
    ) -> dict[Source, Floats]:
        """The error of each output from each source."""
        outputs, dot = self.low.outputs, self.low.linearisation.dot
        parts = {}
        for source, change in changes.items():
            errors = np.zeros(len(outputs.paths))
            for index, adjoint in adjoints.items():
                errors[index] = change.outputs[index] - dot(adjoint, change.residual)
            parts[source] = np.abs(outputs.completed(errors[outputs.independent]))
        return parts

    def add_cell_errors(self, by_cell: Floats) -> None:
        known = self.cell_errors
        self.cell_errors = by_cell if known is None else np.maximum(known, by_cell)

    def _mesh_error(
        self,
        index: int,
        adjoint: Adjoint,
        residual: Floats,
        correction: Floats,
        factors: Amplification,
    ) -> tuple[float, Floats]:
        """The error, and its parts by cell and direction. `factors` allow for hidden layers."""
        step, rich = self.enrichment.step, self.enrichment.rich
        comm = self.low.problem.mesh.comm
        dot = rich.linearisation.dot
        change = adjoint.quadrature_change - dot(step.lifted(adjoint.vector), residual)
        change += dot(adjoint.residual, correction)

        surplus = step.surplus(correction)
        by_mode = step.tested_with_surplus(adjoint.residual) * surplus
        at_nodes = step.rich.by_cell(adjoint.residual) * (surplus @ step.surplus_at_nodes)
        by_corner = at_nodes.sum(axis=0) @ self._patches.rich_hats
        by_corner += self._inconsistency(index, adjoint, residual, correction)
        # What no cell accounts for is the change in an extreme's own reading. For a fast reaction
        # it is large, and cancels against the rest in the cell that is read.
        unaccounted = change - comm.allreduce(float(by_corner.sum()))
        where_read = np.abs(by_corner) * adjoint.support[:, None]
        by_corner += unaccounted * where_read / (comm.allreduce(float(where_read.sum())) or 1)
        net = self._patches.coherent_share(by_corner) * self._patches.net_errors(by_corner)
        by_field = normalised(np.abs(by_mode.sum(axis=2)).T).T
        hidden = net * ((factors.at_surfaces - 1) * by_field).sum(axis=0)
        hidden += ((factors.at_fronts - 1) * np.abs(by_mode.sum(axis=2))).sum(axis=0)

        # The parts that cancel in the change need not do so in what the next degree leaves.
        left = (self.enrichment.left_by_cell(surplus) * by_field).sum(axis=0)
        error = abs(change) + comm.allreduce(float(left @ net + (1 + left) @ hidden))
        by_cell = (1 + left) * (net + hidden)
        by_cell *= error / (comm.allreduce(float(by_cell.sum())) or 1)
        by_direction = by_cell[:, None] * self.directions.shares(by_mode, surplus)

        overlooked = overlooked_by_cell(
            self.enrichment, self.low.outputs.weights(index), correction
        )
        by_direction += overlooked[:, None] / by_direction.shape[1]
        return error + comm.allreduce(float(overlooked.sum())), by_direction

    def _inconsistency(
        self, index: int, adjoint: Adjoint, residual: Floats, correction: Floats
    ) -> Floats:
        """By cell and corner, what comes of the two degrees' other penalty and quadrature."""
        step, low, rich = self.enrichment.step, self.low, self.enrichment.rich
        at_low_nodes = step.tested_with_low(adjoint.residual) * step.low_part(correction)
        at_low_nodes -= step.tested_with_low(residual) * step.low.by_cell(adjoint.vector)
        weights = low.outputs.weights(index)
        weights -= low.outputs.constraint_weights(step.low.scalars_of(adjoint.vector))
        of_low = at_low_nodes.sum(axis=0) - step.low.of_one_field(low.outputs.shares_of(weights))
        of_rich = step.rich.of_one_field(rich.outputs.shares_of(weights))
        return np.asarray(of_low @ self._patches.low_hats + of_rich @ self._patches.rich_hats)
