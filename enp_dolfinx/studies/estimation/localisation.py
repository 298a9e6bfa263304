"""Shares an output's error out among the cells, and among the directions in each."""

import math

import basix
import numpy as np
from dolfinx import fem, la

from ...fem.geometry import is_simplex
from ...meshing.arrays import Floats
from ...meshing.mapping import basis_values_at, count_owned_cells, discontinuous_lagrange
from ...parallel import global_sum
from .cell_basis import DegreeTransfer

_SMOOTHING_ROUNDS = 4  # from each vertex to its neighbours, which reach about two cells far


class Patches:
    """Sums errors over the patch of cells around each vertex, in which neighbours' terms cancel.

    An array "by corner" has the shape (owned cells, vertices of a cell).

    Attributes:
        hats_at_low_nodes, hats_at_rich_nodes: The values of a cell's hat functions, with the shape
            (nodes, corners).
    """

    def __init__(self, transfer: DegreeTransfer) -> None:
        mesh = transfer.low.space.mesh
        vertex_space = fem.functionspace(mesh, ("Lagrange", 1))
        self._comm = mesh.comm
        self._cell_vertices = vertex_space.dofmap.list[: count_owned_cells(mesh)]
        self._vertex_sums = la.vector(vertex_space.dofmap.index_map)
        hats = discontinuous_lagrange(mesh.basix_cell(), 1, basix.LagrangeVariant.equispaced)
        self.hats_at_low_nodes = basis_values_at(hats, transfer.low.element.points)
        self.hats_at_rich_nodes = basis_values_at(hats, transfer.rich.element.points)

    def net_errors(self, by_corner: Floats) -> Floats:
        """Return each cell's error after the signed ones have cancelled in each patch. Collective.

        The size of a patch's sum is shared among its cells by the sizes of their terms.
        """
        sizes = np.abs(by_corner)
        net = np.abs(self._patch_sums(by_corner))
        gross = self._patch_sums(sizes)
        uncancelled_shares = np.divide(net, gross, out=np.zeros_like(net), where=gross > 0)
        return np.asarray((uncancelled_shares * sizes).sum(axis=1))

    def coherent_share(self, by_corner: Floats) -> float:
        """Return the share of the patches' errors that is left when near ones cancel. Collective.

        Distant ones are taken not to cancel, and near ones to be as likely to cancel as to add up.
        With the patches' sums η and their local means η̄, it is (Σ |η̄| + √(Σ η²)) / Σ |η|, up to
        1.
        """
        # With these weights, a sum over all corners counts each vertex once.
        weights = 1 / self._patch_sums(np.ones_like(by_corner))
        sums = self._patch_sums(by_corner)
        smoothed = sums
        for _ in range(_SMOOTHING_ROUNDS):
            cell_means = (weights * smoothed).mean(axis=1, keepdims=True)
            smoothed = self._patch_sums(np.broadcast_to(cell_means, weights.shape))
        local_totals = [
            np.vdot(weights, np.abs(sums)),
            np.vdot(weights, np.abs(smoothed)),
            np.vdot(weights, sums**2),
        ]
        gross, coherent, squares = global_sum(self._comm, local_totals)
        return min(1.0, float((coherent + math.sqrt(squares)) / (gross or 1)))

    def _patch_sums(self, by_corner: Floats) -> Floats:
        """Return, by corner, the sum over all corners that lie at the same vertex. Collective."""
        sums = self._vertex_sums
        sums.array[:] = np.bincount(
            self._cell_vertices.ravel(), weights=by_corner.ravel(), minlength=len(sums.array)
        )
        sums.scatter_reverse(la.InsertMode.add)
        sums.scatter_forward()
        return np.asarray(sums.array[self._cell_vertices])


class Directions:
    """Splits a cell's error among its axes, or in a triangle or a tetrahedron, among its edges."""

    def __init__(self, transfer: DegreeTransfer) -> None:
        self._transfer = transfer
        self._edge_derivatives: Floats | None = None
        if is_simplex(transfer.low.space.mesh):
            self._edge_derivatives = _highest_derivatives_along_edges(transfer)

    def shares(self, errors: Floats, surplus: Floats) -> Floats:
        """Return the shares of the errors by cell and direction, with a sum of 1 in each cell.

        The `errors`, and the `surplus` of the correction that they come from, are by field, cell
        and mode.
        """
        if self._edge_derivatives is None:
            weights = np.abs(errors @ self._transfer.axis_shares).sum(axis=0)
        else:
            edge_shares = normalised(np.abs(surplus @ self._edge_derivatives))
            by_field_and_cell = np.abs(errors.sum(axis=2))
            # Each field's error goes to the edges along which its own surplus varies.
            weights = np.einsum("fc,fce->ce", by_field_and_cell, edge_shares)
        return normalised(weights)


def _highest_derivatives_along_edges(transfer: DegreeTransfer) -> Floats:
    """Return each surplus mode's highest derivative along each edge, up to a common factor.

    The shape is (surplus modes, edges). For a polynomial of degree p, that derivative is a multiple
    of the p-th finite difference.
    """
    element = transfer.rich.element
    degree = element.degree
    stencil = [(-1) ** k * math.comb(degree, k) for k in range(degree + 1)]
    edge_vertices = np.array(basix.topology(element.cell_type)[1])
    differences_by_edge = []
    for start, end in basix.geometry(element.cell_type)[edge_vertices]:
        points = np.linspace(start, end, degree + 1)
        differences_by_edge.append(stencil @ basis_values_at(element, points))
    return np.asarray(transfer.surplus_at_nodes @ np.transpose(differences_by_edge))


def normalised(weights: Floats) -> Floats:
    """Scale weights to a sum of 1 along the last axis. Where all are 0, they become equal."""
    totals = weights.sum(axis=-1, keepdims=True)
    equal_shares = np.full_like(weights, 1 / weights.shape[-1])
    return np.divide(weights, totals, out=equal_shares, where=totals > 0)
