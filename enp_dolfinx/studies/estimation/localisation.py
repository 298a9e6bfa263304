"""Shares an output's error out among the cells, and among the directions in each."""

import math

import basix
import numpy as np
from dolfinx import fem, la

from ...fem.geometry import is_simplex
from ...meshing.arrays import Floats
from ...meshing.mapping import basis_values_at, count_owned_cells, discontinuous_lagrange
from ...parallel import global_sum
from .cell_basis import DegreeStep

_SPREADINGS = 4  # from each vertex to its neighbours, which reach about two cells far


class Patches:
    """The cells around each vertex. Terms that cancel between neighbours do so within a patch."""

    def __init__(self, step: DegreeStep) -> None:
        mesh = step.low.space.mesh
        space = fem.functionspace(mesh, ("Lagrange", 1))
        self._comm = mesh.comm
        self._vertices = space.dofmap.list[: count_owned_cells(mesh)]
        self._sums = la.vector(space.dofmap.index_map)
        hats = discontinuous_lagrange(mesh.basix_cell(), 1, basix.LagrangeVariant.equispaced)
        self.low_hats = basis_values_at(hats, step.low.element.points)
        self.rich_hats = basis_values_at(hats, step.rich.element.points)

    def net_errors(self, by_corner: Floats) -> Floats:
        """From signed errors by cell and corner: each cell's share of the sizes of its patches'
        sums. Collective."""
        sizes = np.abs(by_corner)
        net = np.abs(self._around(by_corner))
        gross = self._around(sizes)
        kept = np.divide(net, gross, out=np.zeros_like(net), where=gross > 0)
        return np.asarray((kept * sizes).sum(axis=1))

    def coherent_share(self, by_corner: Floats) -> float:
        """The share of the patches' sums that is left when distant ones are taken not to cancel,
        and near ones to be as likely to cancel as to add up. Collective."""
        shares = 1 / self._around(np.ones_like(by_corner))
        sums = spread = self._around(by_corner)
        for _ in range(_SPREADINGS):
            means = (shares * spread).mean(axis=1, keepdims=True)
            spread = self._around(np.broadcast_to(means, shares.shape))
        own = [np.vdot(shares, each) for each in (np.abs(sums), np.abs(spread), sums**2)]
        gross, coherent, squares = global_sum(self._comm, own)
        return min(1.0, float((coherent + math.sqrt(squares)) / (gross or 1)))

    def _around(self, by_corner: Floats) -> Floats:
        sums = self._sums
        sums.array[:] = np.bincount(self._vertices.ravel(), by_corner.ravel(), len(sums.array))
        sums.scatter_reverse(la.InsertMode.add)
        sums.scatter_forward()
        return np.asarray(sums.array[self._vertices])


class Directions:
    """Those of a cell are its axes, or in a triangle or a tetrahedron, its edges."""

    def __init__(self, step: DegreeStep) -> None:
        self._step = step
        self._along_edges = _top_differences(step) if is_simplex(step.low.space.mesh) else None

    def shares(self, errors: Floats, surplus: Floats) -> Floats:
        """By cell and direction, with a sum of 1 in each cell. The arguments are by field, cell and
        mode: the errors, and the surplus of the solution that they come from."""
        if self._along_edges is None:
            weights = np.abs(errors @ self._step.axis_shares).sum(axis=0)
        else:
            variations = normalised(np.abs(surplus @ self._along_edges))
            weights = np.einsum("fc,fce->ce", np.abs(errors.sum(axis=2)), variations)
        return normalised(weights)


def _top_differences(step: DegreeStep) -> Floats:
    """By surplus mode and edge, the highest derivative along that edge."""
    element = step.rich.element
    degree, cell = element.degree, element.cell_type
    signs = [(-1) ** k * math.comb(degree, k) for k in range(degree + 1)]
    edges = basix.geometry(cell)[np.array(basix.topology(cell)[1])]
    lines = (np.linspace(start, end, degree + 1) for start, end in edges)
    differences = [signs @ basis_values_at(element, points) for points in lines]
    return np.asarray(step.surplus_at_nodes @ np.transpose(differences))


def normalised(weights: Floats) -> Floats:
    """With a sum of 1 along the last axis."""
    totals = weights.sum(axis=-1, keepdims=True)
    even = np.full_like(weights, 1 / weights.shape[-1])
    return np.divide(weights, totals, out=even, where=totals > 0)
