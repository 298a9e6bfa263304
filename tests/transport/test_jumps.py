"""Diffusivities that jump between cells. Layers in series add their resistances."""

import dataclasses

import numpy as np
import pytest
import ufl
from dolfinx import fem
from dolfinx import mesh as meshes
from helpers import COPPER, FARADAY, SULFATE, film, iterate
from mpi4py import MPI
from silver import LIMIT, SPECIES, silver

import enp_dolfinx as enp

pytestmark = pytest.mark.parallel


def layered(mesh, factor, **changes):
    species = [dataclasses.replace(s, diffusivity=factor(s.diffusivity)) for s in SPECIES]
    return silver(mesh, cathode="xmin", bulk="xmax", species=species, **changes)


def step(ratio):
    """The first 20 µm have `ratio` times the diffusivity."""
    return lambda D: f"{D}*({ratio} + (1 - {ratio})*(1 + sign(x - 2e-5))/2)"


def limit(ratio):
    return LIMIT * 1e-3 / (2e-5 / ratio + 8e-5)


def density(result):
    return result.electrodes["xmin"].current / result.electrodes["xmin"].area


@pytest.mark.parametrize("cells", [5, 20, 40])
@pytest.mark.parametrize("ratio", [1e-6, 0.01, 30])
def test_a_jump_at_a_node(cells, ratio):
    result = enp.solve(layered(enp.BoxMesh(size=[1e-4], cells=[cells]), step(ratio)))
    assert density(result) == pytest.approx(limit(ratio), rel=5e-4)
    assert not result.warnings


@pytest.mark.thorough
@pytest.mark.parametrize("cell_type", ["quadrilateral", "triangle"])
def test_a_jump_with_the_iterative_solver(cell_type):
    mesh = enp.BoxMesh(size=[1e-4, 1e-4], cells=[20, 12], cell_type=cell_type)
    for ratio in (1e-4, 0.01):
        result = iterate(layered(mesh, step(ratio)))
        assert "FGMRES" in result.linear_solver
        assert density(result) == pytest.approx(limit(ratio), rel=5e-4)
        assert result.iterations["outer"] <= 15 * result.iterations["newton"]


def test_ions_whose_diffusivities_jump_unalike():
    """In a binary salt the anion is at rest, so the limit is 4 F c over the cation's resistance,
    whatever the anion's diffusivity is. Diffusion and migration each jump."""
    species = [
        dataclasses.replace(COPPER, diffusivity=step(0.01)(COPPER.diffusivity)),
        dataclasses.replace(SULFATE, diffusivity=step(5)(SULFATE.diffusivity)),
    ]
    mesh = enp.BoxMesh(size=[1e-4], cells=[20])
    result = enp.solve(film(species, potential=-0.02, degree=2, mesh=mesh))
    drop = COPPER.concentration - result.probes["surface"]["Cu"]
    expected = -4 * FARADAY * COPPER.diffusivity * drop / (2e-5 / 0.01 + 8e-5)
    assert drop > 1
    assert density(result) == pytest.approx(expected, rel=1e-4)


@pytest.mark.thorough
@pytest.mark.parametrize("kind", ["function of x", "Function"])
def test_a_users_own_jump(kind):
    line = meshes.create_interval(MPI.COMM_WORLD, 20, [0, 1e-4])
    ends = meshes.locate_entities_boundary(line, 0, lambda x: np.full(x.shape[1], True))
    tags = meshes.meshtags(line, 0, ends, 1 + (meshes.compute_midpoints(line, 0, ends)[:, 0] > 0))
    by_cell = fem.Function(fem.functionspace(line, ("DG", 0)))
    by_cell.interpolate(lambda x: np.where(x[0] < 2e-5, 0.01, 1))

    def factor(D):
        if kind == "Function":
            return D * by_cell
        return lambda x: D * ufl.conditional(x[0] < 2e-5, 0.01, 1)

    result = enp.solve(layered(enp.DolfinxMesh(line, tags, names={"xmin": 1, "xmax": 2}), factor))
    assert density(result) == pytest.approx(limit(0.01), rel=5e-4)


@pytest.mark.parametrize("cells", [1, 33])
def test_the_mesh_follows_a_jump_within_a_cell(cells):
    mesh = enp.BoxMesh(size=[1e-4], cells=[cells], refine=2)
    result = enp.solve(layered(mesh, step(0.01)))
    assert density(result) == pytest.approx(limit(0.01), rel=5e-4)
    assert not result.warnings


@pytest.mark.slow
@pytest.mark.parametrize("place", [2.2e-5, 1.999e-5])
def test_a_jump_that_cannot_be_followed_is_refused(place):
    """One just beside a node would give the facet there the wrong diffusivity."""

    def factor(D):
        return lambda x: D * ufl.conditional(x[0] < place, 0.01, 1)

    with pytest.raises(enp.InputError, match=r"species\.\w+\.diffusivity: it jumps within the"):
        enp.solve(layered(enp.BoxMesh(size=[1e-4], cells=[20]), factor))


@pytest.mark.slow
def test_a_steep_diffusivity_is_doubted_until_a_tolerance_resolves_it():
    """A linear diffusivity conducts as the logarithmic mean of its ends."""
    case = layered(enp.BoxMesh(size=[1e-4], cells=[2]), lambda D: f"{D}*(0.001 + 0.999*x/1e-4)")
    assert "steep-diffusivity" in [each.kind for each in enp.solve(case).diagnostics]
    finer = enp.solve(dataclasses.replace(case, discretization=enp.Discretization(tolerance=0.01)))
    assert density(finer) == pytest.approx(10 * LIMIT * 0.999 / np.log(1000), rel=0.01)
    assert (finer.accuracy, finer.warnings) == ("met", ())
