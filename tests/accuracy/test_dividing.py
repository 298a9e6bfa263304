"""Refinement by every rank, once a design would outgrow the first rank's memory."""

import numpy as np
import pytest
from benches import inlaid_disk
from helpers import FARADAY
from mpi4py import MPI
from silver import SPECIES, silver

import enp_dolfinx as enp
from enp_dolfinx.meshing.grading.aim import CellErrors
from enp_dolfinx.meshing.mapping import count_owned_cells
from enp_dolfinx.studies.adaptation import dividing, meshes
from enp_dolfinx.studies.preparation.preparation import prepare

pytestmark = pytest.mark.parallel


def test_a_tolerance_is_met_with_no_larger_mesh_on_one_rank(folder, monkeypatch):
    """Saito's current at an inlaid disk, with the far boundary's first correction."""
    monkeypatch.setattr(dividing, "_DESIGN_BYTES_PER_CELL", 1e12)
    distribute, whole_counts = meshes.distribute_whole_mesh, []

    def counted(*given):
        domain = distribute(*given)
        whole_counts.append(domain.cell_count)
        return domain

    monkeypatch.setattr(meshes, "distribute_whole_mesh", counted)
    discretization = enp.Discretization(degree=1, tolerance=0.01)
    result = enp.solve(
        silver(inlaid_disk(folder, 100), cathode="disk", discretization=discretization)
    )
    ion = SPECIES[0]
    exact = -4 * FARADAY * ion.diffusivity * ion.concentration * 1e-5 / (1 - 2 / (np.pi * 100))
    print(result.adaptation, whole_counts)
    assert result.accuracy == "met"
    assert result.electrodes["disk"].current / exact == pytest.approx(1, rel=0.01)
    assert result.mesh.topology.index_map(2).size_global >= 4 * max(whole_counts)


@pytest.mark.parametrize("cell_type", ["hexahedron", "tetrahedron"])
def test_a_cell_gets_the_errors_of_its_descendants(cell_type):
    mesh = enp.BoxMesh(size=[1e-3] * 3, cells=[2, 2, 2], cell_type=cell_type)
    case = silver(mesh, cathode="xmin", bulk="xmax")
    coarse = prepare(case, MPI.COMM_WORLD).coarse
    fine = dividing.divided(coarse, 2)
    width = 3 if cell_type == "hexahedron" else 6
    cell_count = count_owned_cells(fine.mesh)
    errors = CellErrors(np.ones((cell_count, width)), np.ones(cell_count))
    found_domain, found = dividing.undivided(fine, errors, 2)
    assert found_domain.mesh is coarse.mesh
    assert found.undirected == pytest.approx(np.full(count_owned_cells(coarse.mesh), 64))
    assert found.directed.sum(axis=1) == pytest.approx(width * found.undirected)
