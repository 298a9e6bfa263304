"""Orders of convergence. Theory gives p + 1 for diffusion, and p + 1/2 where advection rules."""

import math

import numpy as np
import pytest
from cases.manufactured import PAPER_SOLUTION, l2_errors, paper_case
from dolfinx import mesh as meshes
from mpi4py import MPI
from three_ions import SOLUTION, three_ion_case

import enp_dolfinx as enp


def rates(cases, exact):
    coarse, fine = (l2_errors(enp.solve(case), exact) for case in cases)
    measured = {name: math.log2(coarse[name] / fine[name]) for name in exact}
    print(measured, fine)
    return measured


@pytest.mark.parametrize(
    ("degree", "cells"),
    [
        (1, 8),
        pytest.param(2, 4, marks=pytest.mark.slow),
        pytest.param(3, 2, marks=pytest.mark.slow),
    ],
)
@pytest.mark.thorough
def test_the_papers_solution_converges_on_hexahedra(degree, cells):
    boxes = (enp.BoxMesh(size=[1, 1, 1], cells=[cells] * 3, refine=level) for level in (0, 1))
    measured = rates((paper_case(box, degree, enp.Solver()) for box in boxes), PAPER_SOLUTION)
    assert measured["potential"] == pytest.approx(degree + 1, abs=0.15)
    assert measured["c1"] >= degree + 0.5


@pytest.mark.parametrize(
    ("cell_type", "dimension", "degree", "cells"),
    [
        ("interval", 1, 3, 8),
        *(pytest.param("interval", 1, p, 8, marks=pytest.mark.slow) for p in (1, 2, 4)),
        ("quadrilateral", 2, 1, 16),
        pytest.param("quadrilateral", 2, 4, 4, marks=pytest.mark.slow),
        pytest.param("triangle", 2, 2, 8, marks=pytest.mark.parallel),
        ("hexahedron", 3, 1, 6),
        pytest.param("tetrahedron", 3, 2, 3, marks=pytest.mark.slow),
    ],
)
@pytest.mark.thorough
def test_three_ions_with_electrodes_converge(cell_type, dimension, degree, cells):
    boxes = (
        enp.BoxMesh(size=[1] * dimension, cells=[cells] * dimension, cell_type=cell_type, refine=r)
        for r in (0, 1)
    )
    measured = rates((three_ion_case(box, dimension, degree) for box in boxes), SOLUTION)
    assert min(measured.values()) >= degree + 0.75


def distorted_cube(cells):
    """Every vertex is moved at random, so that the cells stay non-affine however fine they are."""
    cube = meshes.create_unit_cube(MPI.COMM_WORLD, *[cells] * 3, meshes.CellType.hexahedron)
    x = cube.geometry.x
    shifts = np.random.default_rng(0).uniform(-0.2, 0.2, ((cells + 1) ** 3, 3)) / cells
    x += shifts[cube.geometry.input_global_indices] * ((x > 1e-9) & (x < 1 - 1e-9))

    cube.topology.create_connectivity(2, 3)
    facets = meshes.exterior_facet_indices(cube.topology)
    middles = meshes.compute_midpoints(cube, 2, facets)
    sides = np.abs(np.hstack([middles, middles - 1])).argmin(axis=1).astype(np.int32)
    names = {name: i for i, name in enumerate(["xmin", "ymin", "zmin", "xmax", "ymax", "zmax"])}
    return enp.DolfinxMesh(cube, meshes.meshtags(cube, 2, facets, sides), names=names)


@pytest.mark.parallel
@pytest.mark.thorough
def test_three_ions_converge_on_distorted_hexahedra():
    measured = rates((three_ion_case(distorted_cube(n), 3, degree=1) for n in (6, 12)), SOLUTION)
    assert min(measured.values()) >= 1.75
