"""A polynomial that both spaces hold must pass between them unchanged."""

import numpy as np
import pytest
from dolfinx import fem
from mpi4py import MPI

import enp_dolfinx as enp
from enp_dolfinx.meshing.loading import load_mesh
from enp_dolfinx.meshing.refinement import refine
from enp_dolfinx.meshing.tagging.boundaries import bind_boundaries
from enp_dolfinx.solvers.linear.transfers import Transfer

pytestmark = pytest.mark.parallel

SOURCES = {
    "interval": enp.BoxMesh(size=[0.1], cells=[7], growth=[1.2]),
    "triangle": enp.BoxMesh(size=[0.1] * 2, cells=[3, 4], cell_type="triangle"),
    "quadrilateral": enp.UnstructuredReactorMesh(layers=0, electrode_cell_size=3e-3),
    "tetrahedron": enp.BoxMesh(size=[0.1] * 3, cells=[2, 3, 2], cell_type="tetrahedron"),
    "hexahedron": enp.UnstructuredReactorMesh(layers=1, electrode_cell_size=3e-3, cell_size=6e-3),
}


def domain_of(source):
    return bind_boundaries(load_mesh(source, MPI.COMM_WORLD), [])


@pytest.mark.parametrize("cell", SOURCES)
@pytest.mark.parametrize(
    ("low", "high"), [(1, 1), (3, 3), (1, 2), (1, 4)], ids=["h1", "h3", "p2", "p4"]
)
def test_transfers_reproduce_polynomials(cell, low, high):
    domain = domain_of(SOURCES[cell])
    coarse_space = fem.functionspace(domain.mesh, ("DG", low))
    fine_space = fem.functionspace((refine(domain) if low == high else domain).mesh, ("DG", high))
    coarse, fine = fem.Function(coarse_space), fem.Function(fine_space)
    for function in (coarse, fine):
        function.interpolate(lambda x: (1 + 7 * x[0] - 11 * x[1] + 5 * x[2]) ** low)
    transfer = Transfer(coarse_space, fine_space)

    product = transfer.prolongation.createVecLeft()
    transfer.prolongation.mult(coarse.x.petsc_vec, product)
    assert np.allclose(product.array, fine.x.array[: product.local_size], rtol=0, atol=1e-12)

    fitted = fem.Function(coarse_space)
    transfer.coarsen(fine, fitted)
    assert np.allclose(fitted.x.array, coarse.x.array, rtol=0, atol=1e-12)  # ghosts too


def test_a_rank_holds_only_its_share_of_a_refined_mesh():
    fine = refine(refine(domain_of(enp.BoxMesh(size=[1] * 3, cells=[12, 4, 4])))).mesh
    for index_map in (fine.topology.index_map(3), fine.geometry.index_map()):
        held = index_map.size_local + index_map.num_ghosts
        assert held <= 1.35 * index_map.size_global / fine.comm.size
