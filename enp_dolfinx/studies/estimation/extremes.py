"""What a maximum or a minimum overlooks between the points at which it is taken.

An adjoint gives the error of the value at the extreme's present place. It cannot tell that the true
extreme lies elsewhere, such as in the middle of a cell or at an electrode's very edge. Values are
multiplied by the extreme's sign, so that a minimum is a peak too.
"""

import basix
import numpy as np

from ...fem.extrema import Polynomials
from ...meshing.arrays import Floats
from ...meshing.mapping import count_owned_cells
from ...results.postprocess.outputs.point_readings import DepositExtreme, FieldExtreme
from .enrichment import Enrichment
from .estimate import remainder_over_change


def fields_with_extremes(enrichment: Enrichment) -> set[int]:
    """Return the layout's indices of the unknowns whose extremes are among the outputs."""
    unknown_names = enrichment.low.problem.layout.names
    indices: set[int] = set()
    for reading in enrichment.low.outputs.readings:
        if isinstance(reading, FieldExtreme):
            slopes = reading.field.slopes() or {}
            indices.update(unknown_names.index(name) for name in slopes if name in unknown_names)
    return indices


def overlooked_by_extremes(enrichment: Enrichment, weights: Floats, correction: Floats) -> Floats:
    """Return, by owned cell, the error of an output from peaks that its extremes miss. Collective.

    Args:
        weights: The output's slope by each reading.
        correction: What the next degree adds to the solution.
    """
    problem = enrichment.low.problem
    errors = np.zeros(count_owned_cells(problem.mesh))
    for reading, weight in zip(enrichment.low.outputs.readings, weights, strict=True):
        if not weight:
            continue
        if isinstance(reading, FieldExtreme):
            errors += abs(weight) * _overlooked_between_nodes(enrichment, reading, correction)
        elif isinstance(reading, DepositExtreme) and problem.mesh.topology.dim > 1:
            errors += abs(weight) * _overlooked_between_facet_points(enrichment, reading)
    return np.asarray((1 + remainder_over_change(problem.geometry.degree)) * errors)


def _overlooked_between_nodes(
    enrichment: Enrichment, extreme: FieldExtreme, correction: Floats
) -> Floats:
    """Return how far the corrected field's peak lies above its value at the extreme's node.

    The result is by owned cell, and is 0 in all but the cell that has the peak. Collective.
    """
    low_problem = enrichment.low.problem
    low_space = low_problem.geometry.space
    rich_geometry = enrichment.rich.problem.geometry
    comm = low_problem.mesh.comm
    cell_count = count_owned_cells(low_problem.mesh)

    nodal_values = _corrected_nodal_values(enrichment, extreme.field.name, correction)
    by_cell = extreme.sign * nodal_values[rich_geometry.space.dofmap.list[:cell_count]]
    rich_points = rich_geometry.space.element.basix_element.points
    polynomials = Polynomials(low_problem.mesh.basix_cell(), rich_geometry.degree, rich_points)

    # Only one rank has the extreme's node.
    cells, nodes_in_cell = np.nonzero(np.isin(low_space.dofmap.list, extreme.nodes))
    low_points = low_space.element.basix_element.points
    local_value = 0.0
    if len(cells):
        local_value = float(polynomials.at(by_cell[cells], low_points[nodes_in_cell]).sum())
    value_at_node = comm.allreduce(local_value)

    peak, peak_cell = polynomials.global_peak(by_cell, comm)
    gaps = np.zeros(cell_count)
    if peak_cell is not None and peak > value_at_node:
        gaps[peak_cell] = peak - value_at_node
    return gaps


def _corrected_nodal_values(enrichment: Enrichment, field_name: str, correction: Floats) -> Floats:
    """Return a field at the rich nodes, with what the correction of each unknown adds to it."""
    rich_problem = enrichment.rich.problem
    field = rich_problem.readouts.fields[field_name]
    changes = enrichment.rich.linearisation.as_change(correction).fields
    nodal_values = field.nodal_values()
    for unknown_name, change in zip(rich_problem.layout.names, changes, strict=True):
        slopes = field.slopes() or {}
        nodal_values = nodal_values + slopes.get(unknown_name, 0) * change
    return nodal_values


def _overlooked_between_facet_points(enrichment: Enrichment, extreme: DepositExtreme) -> Floats:
    """Return how far the polynomial through the values on the extreme's facet rises above them.

    The result is by owned cell, and is 0 in all but the cell behind that facet.
    """
    problem = enrichment.low.problem
    deposit = extreme.deposit
    values = extreme.sign * extreme.values()
    _, points_per_facet = deposit.shape
    facet_dimension = problem.mesh.topology.dim - 1
    facet_type = basix.cell.subentity_types(problem.mesh.basix_cell())[facet_dimension][0]
    polynomials = Polynomials(facet_type, problem.geometry.degree, deposit.points)
    gaps = np.zeros(count_owned_cells(problem.mesh))
    for facet in extreme.points // points_per_facet:  # only one rank has it
        peak, _ = polynomials.peak(values[facet][None])
        gaps[deposit.cells[facet]] = max(peak - values[facet].max(), 0)
    return gaps
