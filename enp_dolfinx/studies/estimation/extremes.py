"""What a maximum or a minimum overlooks between the points at which it is taken.

An adjoint gives the error of the value at the extreme's present place. It cannot tell that the true
extreme lies elsewhere, such as in the middle of a cell or at an electrode's very edge.
"""

import basix
import numpy as np
from mpi4py import MPI

from ...fem.extrema import Polynomials
from ...meshing.arrays import Floats
from ...meshing.mapping import count_owned_cells
from ...results.postprocess.outputs.point_readings import DepositExtreme, FieldExtreme
from .enrichment import Enrichment
from .estimate import left_by_next_degree


def fields_with_extremes(enrichment: Enrichment) -> set[int]:
    """The places in the layout of the unknowns whose extremes are among the outputs."""
    names = enrichment.low.problem.layout.names
    extremes = [r for r in enrichment.low.outputs.readings if isinstance(r, FieldExtreme)]
    return {names.index(n) for r in extremes for n in r.field.slopes() or () if n in names}


def overlooked_by_cell(enrichment: Enrichment, weights: Floats, correction: Floats) -> Floats:
    """The error that each owned cell adds in this way to a weighted sum of the readings.
    `correction` is what the next degree adds to the solution. Collective."""
    problem = enrichment.low.problem
    errors = np.zeros(count_owned_cells(problem.mesh))
    for reading, weight in zip(enrichment.low.outputs.readings, weights, strict=True):
        if weight and isinstance(reading, FieldExtreme):
            errors += abs(weight) * _between_nodes(enrichment, reading, correction)
        elif weight and isinstance(reading, DepositExtreme) and problem.mesh.topology.dim > 1:
            errors += abs(weight) * _between_facet_points(enrichment, reading)
    return np.asarray((1 + left_by_next_degree(problem.geometry.degree)) * errors)


def _between_nodes(enrichment: Enrichment, extreme: FieldExtreme, correction: Floats) -> Floats:
    """How far the peak of the field at the next degree lies above its value at the extreme's node.
    It is booked on the cell that has the peak."""
    low = enrichment.low.problem
    rich = enrichment.rich.problem
    field = rich.readouts.fields[extreme.field.name]
    changes = enrichment.rich.linearisation.as_change(correction).fields
    nodal = field.nodal_values()
    for name, change in zip(rich.layout.names, changes, strict=True):
        nodal = nodal + (field.slopes() or {}).get(name, 0) * change
    cell_count = count_owned_cells(low.mesh)
    by_cell = extreme.sign * nodal[rich.geometry.space.dofmap.list[:cell_count]]
    rich_nodes = rich.geometry.space.element.basix_element.points
    polynomials = Polynomials(low.mesh.basix_cell(), rich.geometry.degree, rich_nodes)

    # Only one rank has the extreme's node.
    cells, places = np.nonzero(np.isin(low.geometry.space.dofmap.list, extreme.nodes))
    low_nodes = low.geometry.space.element.basix_element.points
    at_node = polynomials.at(by_cell[cells], low_nodes[places]).sum() if len(cells) else 0.0
    comm = low.mesh.comm
    at_node = comm.allreduce(float(at_node))

    local_peak, cell = polynomials.peak(by_cell)
    peak, owner = comm.allreduce((local_peak, comm.rank), MPI.MAXLOC)
    gaps = np.zeros(cell_count)
    if owner == comm.rank and peak > at_node:
        gaps[cell] = peak - at_node
    return gaps


def _between_facet_points(enrichment: Enrichment, extreme: DepositExtreme) -> Floats:
    """How far the polynomial through the values on the extreme's facet rises above them. It is
    booked on the cell behind that facet."""
    problem = enrichment.low.problem
    deposit = extreme.deposit
    values = extreme.sign * extreme.values()
    _, points_per_facet = deposit.shape
    facet_type = basix.cell.subentity_types(problem.mesh.basix_cell())[-2][0]
    polynomials = Polynomials(facet_type, problem.geometry.degree, deposit.points)
    gaps = np.zeros(count_owned_cells(problem.mesh))
    for facet in extreme.points // points_per_facet:  # only one rank has it
        peak, _ = polynomials.peak(values[facet][None])
        gaps[deposit.cells[facet]] = max(peak - values[facet].max(), 0)
    return gaps
