"""Embeds in a DG space on simplices the functions that its penalty hardly sees."""

import basix
import numpy as np
import numpy.typing as npt
from dolfinx import fem, la
from mpi4py import MPI
from petsc4py import PETSc

from ..kernels.neighbours import Neighbours

_NEEDLE = 0.2  # the area of its end over that of its next smallest facet


def continuous_embedding(space: fem.FunctionSpace, neighbours: Neighbours) -> PETSc.Mat:
    """The functions are continuous, except through the end of a needle-shaped tetrahedron.

    A jump there costs so little that no smoother would remove it.
    """
    dofs, comm = space.dofmap.index_map, space.mesh.comm
    own = np.arange(*dofs.local_range)
    labels = la.vector(dofs, dtype=np.int64)
    labels.array[: len(own)] = own
    partners = _coinciding(space, neighbours)

    def spread_least() -> None:
        changed = True
        while comm.allreduce(changed, MPI.LOR):
            labels.scatter_forward()
            before = labels.array[: len(own)].copy()
            for partner in partners:
                labels.array[: len(own)] = np.minimum(labels.array, labels.array[partner])[: len(own)]
            changed = bool(np.any(before != labels.array[: len(own)]))

    spread_least()
    leads = labels.array[: len(own)] == own
    count = int(leads.sum())
    numbers = np.cumsum(leads) - 1 + (comm.exscan(count) or 0)
    labels.array[: len(own)] = np.where(leads, numbers, dofs.size_global)
    spread_least()
    columns = labels.array[: len(own)].astype(PETSc.IntType)
    csr = np.arange(len(own) + 1, dtype=PETSc.IntType), columns, np.ones(len(own))
    return PETSc.Mat().createAIJ(((len(own), None), (count, None)), csr=csr, comm=comm)


def _coinciding(space: fem.FunctionSpace, neighbours: Neighbours) -> npt.NDArray[np.int32]:
    """For each side and each degree of freedom, the one it is joined to there, or itself."""
    degree, dofs = space.element.basix_element.degree, space.dofmap.list
    nodes = fem.functionspace(space.mesh, ("Lagrange", degree)).dofmap.list
    is_end = _needle_ends(space)
    partners = np.tile(np.arange(dofs.size, dtype=np.int32), (neighbours.sides, 1))
    for side, partner in enumerate(partners):
        beyond = neighbours.cell[:, side]
        is_cut = is_end[:, side] | is_end[beyond, neighbours.side[:, side]]
        cells = np.flatnonzero((beyond >= 0) & ~is_cut)
        found, i, j = np.nonzero(nodes[cells, :, None] == nodes[beyond[cells], None, :])
        partner[dofs[cells[found], i]] = dofs[beyond[cells[found]], j]
    return partners


def _needle_ends(space: fem.FunctionSpace) -> npt.NDArray[np.bool_]:
    geometry, kind = space.mesh.geometry, space.mesh.basix_cell()
    facets = geometry.dofmaps[0][:, basix.topology(kind)[-2]]
    if kind != basix.CellType.tetrahedron:
        return np.zeros(facets.shape[:2], dtype=bool)
    a, b, c = (geometry.x[facets[..., corner]] for corner in range(3))
    areas = np.linalg.norm(np.cross(b - a, c - a), axis=-1)
    return np.asarray(areas < _NEEDLE * np.sort(areas, axis=1)[:, [1]])
