"""Weighs the residual at the next degree with each output's adjoint. Every method is collective."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...flow.field import FlowField
from ...meshing.arrays import Floats
from ...model.settings import DEFAULT_TOLERANCE
from ...problem.balances import BalanceReport
from ...results.point import Point
from ..linearised import LinearisedEquations
from .enrichment import Enrichment
from .error_scales import ErrorScales
from .estimate import ErrorSource, Estimate, relative_errors
from .extremes import fields_with_extremes, overlooked_by_extremes
from .hidden_layers import Amplification, HiddenLayers
from .localisation import Directions, Patches, normalised
from .perturbations import Perturbation, perturbations

_ADJOINT_TOLERANCE = 0.03  # of its linear solve


@dataclass(frozen=True)
class Adjoint:
    """The adjoint of one output.

    Attributes:
        output_index: The place of that output in its set.
        vector: The adjoint itself, at the low degree.
        residual: What it leaves of its equations at the next degree.
        quadrature_change: What the finer quadrature of that degree changes of the output.
        support: By owned cell, how much the output reads of the cell.
    """

    output_index: int
    vector: Floats
    residual: Floats
    quadrature_change: float
    support: Floats


class _SteadyCorrection(NamedTuple):
    """What the next degree shows of a steady solution. It serves all outputs.

    Attributes:
        residual: What the solution leaves of the equations at the next degree.
        vector: The change of the solution that roughly removes that residual.
        amplification: The factors that allow for layers which both degrees miss.
    """

    residual: Floats
    vector: Floats
    amplification: Amplification


class _MeshError(NamedTuple):
    """The absolute error that the mesh leaves in one output, and its parts by owned cell."""

    total: float
    by_cell_and_direction: Floats


class Estimator:
    """Estimates the errors of a steady point, and provides the adjoints for those of a transient.

    Attributes:
        low: The solution's own equations, with the outputs whose errors are wanted.
        cell_errors: By owned cell and direction, the relative error that the mesh leaves in the
            last point, for the output to which each cell matters most.
    """

    def __init__(
        self, low: LinearisedEquations, flow: FlowField | None, prefers_direct: bool
    ) -> None:
        self.low = low
        self._flow = flow
        low.outputs.queue_gradients()
        self.enrichment = Enrichment(low, prefers_direct)
        self.hidden_layers = HiddenLayers(self.enrichment)
        self.directions = Directions(self.enrichment.transfer)
        self._patches = Patches(self.enrichment.transfer)
        self.cell_errors: Floats | None = None
        self.follow_case()

    def follow_case(self) -> None:
        """Take on the case that the solution's problem has been given."""
        self.enrichment.follow_case()
        self.scales = ErrorScales(self.low.problem, self.low.outputs.paths)

    @property
    def tolerance(self) -> float:
        return self.low.problem.case.discretization.tolerance or DEFAULT_TOLERANCE

    @property
    def outputs_needing_adjoints(self) -> list[int]:
        """The indices of the outputs that are neither given nor the opposite of another."""
        outputs = self.low.outputs
        return [index for index in outputs.independent if index not in outputs.imposed]

    def steady(self, point: Point, report: BalanceReport, hopeless: float) -> Estimate:
        """Estimate the errors of the present steady solution, and update `cell_errors`.

        If the mesh alone leaves a relative error above `hopeless`, no other source is sought.
        """
        outputs = self.low.outputs
        enrichment = self.enrichment
        # If they are sure to be needed, they come first. Then a cubic flow's solver is gone again
        # before that of the next degree needs the memory.
        early_perturbations = self.perturbations() if math.isinf(hopeless) else None
        enrichment.follow_state()
        self.linearise()
        residual = enrichment.rich.linearisation.residual()

        adjoint_vectors = {}
        fields = fields_with_extremes(enrichment)
        for index in self.outputs_needing_adjoints:
            adjoint = self.adjoint(index)
            adjoint_vectors[index] = adjoint.vector
            fields |= enrichment.fields_that_matter(residual, adjoint.vector, adjoint.residual)
        correction_vector = enrichment.rough_correction(residual, fields)
        amplification = self.hidden_layers.amplification(correction_vector)
        correction = _SteadyCorrection(residual, correction_vector, amplification)
        values = outputs.values()
        scales = self.scales.at_point(point, values, report, self.tolerance)

        mesh_errors = np.zeros(len(outputs.paths))
        self.cell_errors = None
        for index, vector in adjoint_vectors.items():
            # Each residual is made again, as all of them together would fill the memory.
            adjoint = self.adjoint(index, vector)
            error = self._mesh_error(adjoint, correction)
            mesh_errors[index] = error.total
            self.merge_cell_errors(error.by_cell_and_direction / (scales[index] or np.inf))
        errors_by_source = {ErrorSource.MESH: self.with_opposite_outputs(mesh_errors)}
        if relative_errors(errors_by_source[ErrorSource.MESH], scales).max() <= hopeless:
            by_source = early_perturbations or self.perturbations()
            errors_by_source |= self.perturbation_errors(by_source, adjoint_vectors)
        return Estimate(outputs.paths, values, errors_by_source, scales)

    def linearise(self) -> None:
        """Linearise the equations and the outputs of both degrees about their present state."""
        for equations in (self.low, self.enrichment.rich):
            equations.linearisation.update()
            equations.outputs.follow()

    def adjoint(self, output_index: int, vector: Floats | None = None) -> Adjoint:
        """Return an output's adjoint. It is solved for, unless its `vector` is given."""
        low = self.low
        rich = self.enrichment.rich
        transfer = self.enrichment.transfer
        # At the next degree, a fast reaction's rate is far off until it is corrected. So the
        # output's formula is linearised about the readings of the solution itself.
        weights = low.outputs.weights(output_index)
        gradient = low.outputs.gradient_of(weights)
        if vector is None:
            vector = low.linearisation.solve(gradient, _ADJOINT_TOLERANCE, is_transposed=True)
        left_hand_side = rich.linearisation.multiply(transfer.lifted(vector), is_transposed=True)
        quadrature_change = rich.outputs.weighted_sum(weights) - low.outputs.weighted_sum(weights)
        support = np.abs(transfer.low.by_cell(gradient)).sum(axis=(0, 2))
        residual = rich.outputs.gradient_of(weights) - left_hand_side
        return Adjoint(output_index, vector, residual, quadrature_change, support)

    def perturbations(self) -> dict[ErrorSource, Perturbation]:
        """Return what a better flow and the true shape would change of the equations."""
        return perturbations(self.low, self._flow)

    def perturbation_errors(
        self, by_source: Mapping[ErrorSource, Perturbation], adjoint_vectors: Mapping[int, Floats]
    ) -> dict[ErrorSource, Floats]:
        """Return the absolute error that each perturbation shows in each output.

        It is the output's direct change, less its adjoint times the change of the residual.
        `adjoint_vectors` are by the index of the output.
        """
        errors_by_source = {}
        for source, perturbation in by_source.items():
            errors = np.zeros(len(self.low.outputs.paths))
            for index, adjoint in adjoint_vectors.items():
                weighted_residual = self.low.linearisation.dot(adjoint, perturbation.residual)
                errors[index] = perturbation.outputs[index] - weighted_residual
            errors_by_source[source] = self.with_opposite_outputs(errors)
        return errors_by_source

    def with_opposite_outputs(self, errors: Floats) -> Floats:
        """Return the sizes of all outputs' errors. The opposite of an output gets that one's."""
        outputs = self.low.outputs
        return np.abs(outputs.completed(errors[outputs.independent]))

    def merge_cell_errors(self, errors: Floats) -> None:
        """Raise `cell_errors` to these of one more output, wherever they are larger."""
        if self.cell_errors is None:
            self.cell_errors = errors
        else:
            self.cell_errors = np.maximum(self.cell_errors, errors)

    def _mesh_error(self, adjoint: Adjoint, correction: _SteadyCorrection) -> _MeshError:
        """Estimate the error that the mesh and the degree leave in the adjoint's output.

        It is the sum of what the next degree changes, what that degree still leaves, what lies in
        layers that both degrees miss, and what an extreme overlooks.
        """
        transfer = self.enrichment.transfer
        change = self._change_at_next_degree(adjoint, correction)
        surplus = transfer.surplus(correction.vector)
        by_corner = self._change_by_corner(change, adjoint, correction, surplus)
        # By cell, the size of the change after neighbouring terms have cancelled.
        net_errors = self._patches.coherent_share(by_corner) * self._patches.net_errors(by_corner)

        by_mode = transfer.tested_with_surplus(adjoint.residual) * surplus
        by_field_and_cell = np.abs(by_mode.sum(axis=2))
        field_shares = normalised(by_field_and_cell.T).T
        factors = correction.amplification
        hidden_errors = net_errors * ((factors.at_surfaces - 1) * field_shares).sum(axis=0)
        hidden_errors += ((factors.at_fronts - 1) * by_field_and_cell).sum(axis=0)

        # The parts that cancel in the change need not do so in what the next degree leaves.
        remainder_ratios = (self.enrichment.remainder_ratios(surplus) * field_shares).sum(axis=0)
        beyond_change = remainder_ratios @ net_errors + (1 + remainder_ratios) @ hidden_errors
        error = abs(change) + self._sum_over_ranks(beyond_change)

        by_cell = (1 + remainder_ratios) * (net_errors + hidden_errors)
        by_cell *= error / (self._sum_over_ranks(by_cell.sum()) or 1)
        by_direction = by_cell[:, None] * self.directions.shares(by_mode, surplus)

        weights = self.low.outputs.weights(adjoint.output_index)
        overlooked = overlooked_by_extremes(self.enrichment, weights, correction.vector)
        direction_count = by_direction.shape[1]
        by_direction += overlooked[:, None] / direction_count
        return _MeshError(error + self._sum_over_ranks(overlooked.sum()), by_direction)

    def _change_at_next_degree(self, adjoint: Adjoint, correction: _SteadyCorrection) -> float:
        """Return what the next degree would change of the adjoint's output, to first order."""
        dot = self.enrichment.rich.linearisation.dot
        lifted_adjoint = self.enrichment.transfer.lifted(adjoint.vector)
        change = adjoint.quadrature_change - dot(lifted_adjoint, correction.residual)
        return change + dot(adjoint.residual, correction.vector)

    def _change_by_corner(
        self, change: float, adjoint: Adjoint, correction: _SteadyCorrection, surplus: Floats
    ) -> Floats:
        """Share out an output's `change` at the next degree by the vertices' hat functions.

        The result is signed, and has the shape (owned cells, corners). `surplus` is that of the
        correction, by field, cell and mode.
        """
        transfer = self.enrichment.transfer
        at_nodes = transfer.rich.by_cell(adjoint.residual) * (surplus @ transfer.surplus_at_nodes)
        by_corner = at_nodes.sum(axis=0) @ self._patches.hats_at_rich_nodes
        by_corner += self._inconsistency_by_corner(adjoint, correction)
        # What no cell accounts for is the change in an extreme's own reading. For a fast reaction
        # it is large, and cancels against the rest in the cell that is read.
        unaccounted = change - self._sum_over_ranks(by_corner.sum())
        where_read = np.abs(by_corner) * adjoint.support[:, None]
        by_corner += unaccounted * where_read / (self._sum_over_ranks(where_read.sum()) or 1)
        return np.asarray(by_corner)

    def _inconsistency_by_corner(self, adjoint: Adjoint, correction: _SteadyCorrection) -> Floats:
        """Return the part of an output's change that the surplus does not carry.

        It comes from the two degrees' different penalties and quadratures, without which both
        residuals would vanish on every low function. The shape is (owned cells, corners).
        """
        transfer = self.enrichment.transfer
        low_outputs = self.low.outputs
        rich_outputs = self.enrichment.rich.outputs
        tested_with_low = transfer.tested_with_low
        at_low_nodes = tested_with_low(adjoint.residual) * transfer.low_part(correction.vector)
        at_low_nodes -= tested_with_low(correction.residual) * transfer.low.by_cell(adjoint.vector)

        # The quadrature changes the output's integrals, and those in the equations for the given
        # currents. Each node's share of them is added at the rich degree, and taken off at the low.
        weights = low_outputs.weights(adjoint.output_index)
        weights -= low_outputs.constraint_weights(transfer.low.scalars_of(adjoint.vector))
        low_integrals = transfer.low.field_by_cell(low_outputs.shares_of(weights))
        rich_integrals = transfer.rich.field_by_cell(rich_outputs.shares_of(weights))
        low_terms = at_low_nodes.sum(axis=0) - low_integrals
        return np.asarray(
            low_terms @ self._patches.hats_at_low_nodes
            + rich_integrals @ self._patches.hats_at_rich_nodes
        )

    def _sum_over_ranks(self, local_value: float | Floats) -> float:
        return self.low.problem.mesh.comm.allreduce(float(local_value))
