"""Refinement past what one rank can design: every rank divides its own cells.

The design stays on rank 0, and goes on steering. It sees each of its cells with the errors of all
that cell's descendants. Every function is collective.
"""

import dataclasses

import basix
import numpy as np

from ...fem.geometry import is_simplex
from ...memory import available_mb
from ...meshing.arrays import Floats
from ...meshing.domain import Domain
from ...meshing.grading.aim import CellErrors, RefinementTarget
from ...meshing.mapping import count_owned_cells
from ...meshing.refinement import parents_and_child_numbers, points_in_parent, refine

_DESIGN_BYTES_PER_CELL = 3000  # to build a graded mesh and share it out
_DESIGN_MEMORY_SHARE = 0.5  # of one rank's memory; the last pass's solution has the rest
_BYTES_PER_MIB = 2**20


def share_refinement(
    designed: Domain, target: RefinementTarget, error_factor: float
) -> tuple[int, RefinementTarget]:
    """Return how many more divisions keep the next design within rank 0's memory, and the target
    that they leave to that design.

    Args:
        designed: The last design's mesh.
        error_factor: The share of the error that may remain.
    """
    comm = designed.mesh.comm
    rank_bytes = available_mb(comm) * _BYTES_PER_MIB / comm.size
    max_cell_count = _DESIGN_MEMORY_SHARE * rank_bytes / _DESIGN_BYTES_PER_CELL
    max_growth = max(max_cell_count / designed.cell_count, 1) ** (1 / designed.dimension)
    divisions = 0
    while _expected_size_ratio(target, error_factor) * max_growth < 1:
        divisions += 1
        smooth_factor = 0.5**target.order
        target = dataclasses.replace(
            target,
            smooth_error_factor=smooth_factor * target.smooth_error_factor,
            singular_error_factor=target.singular_error_factor / 2,
            flow_error_factor=smooth_factor * target.flow_error_factor,
            max_size_ratio=min(2 * target.max_size_ratio, 1),
        )
    return comm.bcast(divisions), target  # only rank 0 has the errors behind the target


def _expected_size_ratio(target: RefinementTarget, error_factor: float) -> float:
    """Return the factor on the size of the design's cells that would meet the target."""
    factor_from_sizes = error_factor / target.smooth_error_factor
    return float(min(factor_from_sizes ** (1 / target.order), target.max_size_ratio))


def divided(domain: Domain, divisions: int) -> Domain:
    """Return the domain with each cell halved in every direction so many times."""
    for _ in range(divisions):
        domain = dataclasses.replace(refine(domain), offsets=domain.offsets)
    return domain


def undivided(domain: Domain, errors: CellErrors, divisions: int) -> tuple[Domain, CellErrors]:
    """Return the domain as it was before its `divisions`, and the errors of its owned cells."""
    for _ in range(divisions):
        assert domain.coarser is not None
        coarse = domain.coarser.mesh
        parents, child_numbers = parents_and_child_numbers(coarse, domain.mesh)
        directed = errors.directed
        if is_simplex(coarse):  # a box's children have its axes
            shares = _shares_of_parent_edges(coarse.basix_cell())
            directed = np.einsum("ce,cep->cp", directed, shares[child_numbers])
        parent_count = count_owned_cells(coarse)
        summed = np.zeros((parent_count, directed.shape[1]))
        np.add.at(summed, parents, directed)
        errors = CellErrors(summed, np.bincount(parents, errors.undirected, parent_count))
        domain = domain.coarser
    return domain, errors


def _shares_of_parent_edges(cell: basix.CellType) -> Floats:
    """Return, by child and edge, the share of its error that goes to each edge of the parent.

    All of it goes to the parallel edge. An edge with none, across the middle, shares it evenly.
    """
    vertices = basix.geometry(cell)
    starts, ends = np.transpose(basix.topology(cell)[1])
    child_vertices = points_in_parent(cell, vertices)
    doubled_edges = 2 * (child_vertices[:, ends] - child_vertices[:, starts])[:, :, None]
    parent_edges = vertices[ends] - vertices[starts]
    is_same = np.isclose(doubled_edges, parent_edges).all(axis=-1)
    is_opposite = np.isclose(doubled_edges, -parent_edges).all(axis=-1)
    is_parallel = is_same | is_opposite
    return np.where(is_parallel.any(axis=-1, keepdims=True), is_parallel, 1 / len(starts))
