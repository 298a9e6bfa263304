"""The ranks' shares of a mesh are the same in every run, and keep stacks of thin cells whole."""

import numpy as np
import pytest
from dolfinx import io
from mpi4py import MPI
from petsc4py import PETSc

import enp_dolfinx as enp
from enp_dolfinx.meshing import partition
from enp_dolfinx.meshing.loading import load_mesh
from enp_dolfinx.meshing.mapping import cell_nodes, count_owned_cells

pytestmark = pytest.mark.parallel
COMM = MPI.COMM_WORLD
# The shortest cut would cross all 24 stacks.
STACKS = enp.BoxMesh(size=[0.24, 1e-3], cells=[24, 100])


def middles(source):
    mesh = load_mesh(source, COMM, keep_lines=True).mesh
    return cell_nodes(mesh, slice(count_owned_cells(mesh))).mean(axis=1)


def test_a_mesh_is_cut_alike_every_time():
    source = enp.BoxMesh(size=[2e-2, 1e-3, 1e-3], cells=[8, 3, 3], cell_type="tetrahedron")
    first, *later = (middles(source) for _ in range(4))
    assert all(np.array_equal(first, again) for again in later)


@pytest.mark.parametrize("library", ["ptscotch", "parmetis"])
def test_stacks_stay_whole_however_the_mesh_is_read(folder, monkeypatch, library):
    if not PETSc.Sys.hasExternalPackage(library):
        pytest.skip(f"this PETSc lacks {library}")
    monkeypatch.setattr(partition, "_weighted_partitioning_library", lambda: library)
    with io.XDMFFile(COMM, folder / "stacks.xdmf", "w") as file:
        file.write_mesh(load_mesh(STACKS, COMM).mesh)
    for source in (STACKS, enp.MeshFile(folder / "stacks.xdmf")):
        own = middles(source)
        assert len(own) == pytest.approx(2400 / COMM.size, rel=0.1)
        pieces = COMM.allreduce(len(np.unique(own[:, 0].round(6))))
        assert pieces <= 24 + 6 * (COMM.size - 1)  # a quarter of what each short cut would split


@pytest.mark.skipif(not partition.can_keep_lines(), reason="this PETSc cannot weigh the cuts")
@pytest.mark.parametrize(("cell_type", "across"), [("triangle", []), ("tetrahedron", [2])])
def test_stacks_of_thin_simplices_stay_whole(cell_type, across):
    size = [0.24, 1e-3, 0.02][: 2 + len(across)]
    own = middles(enp.BoxMesh(size=size, cells=[24, 100, *across], cell_type=cell_type))
    pieces = COMM.allreduce(len(np.unique(own[:, 0] // 0.01)))
    assert pieces <= 24 + 6 * (COMM.size - 1)


def test_a_petsc_that_cannot_weigh_the_cuts_gets_a_warning(monkeypatch):
    monkeypatch.setattr(partition, "_weighted_partitioning_library", lambda: None)
    diagnostics = load_mesh(STACKS, COMM, keep_lines=True).diagnostics
    assert [each.kind for each in diagnostics] == ["no-partitioner"] * (COMM.size > 1)
