"""A result is saved and drawn whatever its shape, and no picture can cost its numbers."""

import io
import logging
import sys

import numpy as np
import pytest
from dolfinx import mesh as meshes
from helpers import film, read_summary, run, write
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.image import imread
from mpi4py import MPI
from scipy.spatial.transform import Rotation
from stored_files import Page, corner_volumes, read_vtu

import enp_dolfinx as enp
from enp_dolfinx.cli.main import main
from enp_dolfinx.results.report import painters, pictures, plots, presenting
from enp_dolfinx.studies.estimation import estimator

COMM = MPI.COMM_WORLD
DIMENSIONS = {"interval": 1, "triangle": 2, "quadrilateral": 2, "tetrahedron": 3, "hexahedron": 3}
SHAPES = [
    (cell_type, electrode)
    for cell_type in DIMENSIONS
    for electrode in (
        ["one facet"] if cell_type == "interval" else ["flat", "curved", "pieces", "one facet"]
    )
]
PIPE = """SetFactory("OpenCASCADE"); Cylinder(1) = {0, 0, 0, 0, 0, 100, 50};
Physical Surface("xmin") = {1}; Physical Surface("xmax") = {2, 3}; Mesh.MeshSizeMax = 30;
"""


def drawn_shape(cell_type, electrode, chance):
    """A unit box with an electrode at x = 0, bent, turned, mirrored and scaled by chance."""
    dimension, kind = DIMENSIONS[cell_type], meshes.CellType[cell_type]
    counts, ghosts = chance.integers(3, 6, dimension), meshes.GhostMode.shared_facet
    make = (meshes.create_unit_interval, meshes.create_unit_square, meshes.create_unit_cube)
    mesh = make[dimension - 1](COMM, *counts, *[kind] * (dimension > 1), ghost_mode=ghosts)
    mesh.topology.create_connectivity(dimension - 1, dimension)
    facets = meshes.exterior_facet_indices(mesh.topology)
    x, y, z = meshes.compute_midpoints(mesh, dimension - 1, facets).T
    is_electrode = x < 1e-9
    if electrode == "pieces":
        is_electrode &= np.floor(y * counts[1]) % 2 == 0
    if electrode == "one facet":
        nearness = np.where(is_electrode, y + np.pi * z, np.inf)
        is_electrode = nearness == COMM.allreduce(nearness.min(initial=np.inf), MPI.MIN)
    tags = meshes.meshtags(mesh, dimension - 1, facets, is_electrode + 2 * (x > 1 - 1e-9))

    nodes = mesh.geometry.x
    if electrode == "curved":
        radius, angle = 1 + nodes[:, 0], nodes[:, 1] * chance.uniform(1, 3)
        nodes[:, 0], nodes[:, 1] = radius * np.cos(angle), radius * np.sin(angle)
    if dimension > 1 and chance.random() < 0.7:
        axis = chance.normal(size=3) * [dimension == 3, dimension == 3, 1]
        nodes[:] = Rotation.from_rotvec(axis).apply(nodes)
    nodes[:, 0] *= chance.choice([-1, 1])
    nodes *= 10 ** chance.uniform(-6, -2)
    return enp.DolfinxMesh(mesh, tags, names={"xmin": 1, "xmax": 2})


def assert_saved_and_drawn(result, folder):
    dimension, electrode = result.mesh.topology.dim, result.electrodes["xmin"]
    page = Page(folder / "report.html")
    assert "Could not" not in page.text
    assert len(page.links) == 3 + 2 * (dimension > 1)
    if dimension > 1:
        colours = imread(io.BytesIO((folder / "electrodes" / "xmin.png").read_bytes()))[..., :3]
        assert np.mean(np.ptp(colours, axis=-1) > 0.1) > 1e-3  # more than black on white
    table = np.genfromtxt(folder / "electrodes" / "xmin.csv", delimiter=",", names=True)
    assert np.sum(table["area"] * table["current_density"]) == pytest.approx(electrode.current)
    assert enp.load_result(folder).electrodes == result.electrodes
    grid = read_vtu(folder / "fields" / "fields.vtu")
    assert len(grid["types"]) == result.summary()["cells"]
    assert corner_volumes(grid).min() > 0
    assert grid["Cu"].min() == pytest.approx(result.statistics["Cu"]["min"], rel=1e-2)


@pytest.mark.parallel
@pytest.mark.thorough
@pytest.mark.parametrize(("cell_type", "electrode"), SHAPES)
@settings(max_examples=2)
@given(seed=st.integers(0, 2**32))
def test_any_shape_is_saved_and_drawn(folder, cell_type, electrode, seed):
    chance = np.random.default_rng([seed, *f"{cell_type} {electrode}".encode()])
    source = drawn_shape(cell_type, electrode, chance)
    result = enp.solve(film(potential=-0.005, degree=1, mesh=source, probes={}))
    result.save(folder)
    assert_saved_and_drawn(result, folder)


@pytest.mark.parallel
@pytest.mark.parametrize("order", [1, pytest.param(2, marks=pytest.mark.thorough)])
def test_a_pipe_from_gmsh_is_saved_and_drawn(folder, order):
    script = write(folder / "pipe.geo", f"{PIPE} Mesh.ElementOrder = {order};")
    mesh = enp.MeshFile(script, unit="um")
    result = enp.solve(film(potential=-0.005, degree=1, mesh=mesh, probes={}))
    result.save(folder / "out")
    assert_saved_and_drawn(result, folder / "out")


@pytest.mark.parallel
def test_paraview_gets_the_volume_and_the_amount(folder):
    """By the mean of each tetrahedron's vertices, which is exact at degree 1."""
    box = enp.BoxMesh(size=[1e-4, 5e-5, 4e-5], cells=[3, 2, 2], cell_type="tetrahedron", refine=1)
    result = enp.solve(film(potential=-0.02, degree=1, mesh=box, probes={}))
    result.save(folder, plots=False)
    grid = read_vtu(folder / "fields" / "fields.vtu")
    volumes, means = corner_volumes(grid) / 6, grid["Cu"].reshape(-1, 4).mean(axis=1)
    assert volumes.sum() == pytest.approx(2e-13, rel=1e-12, abs=0)
    assert volumes @ means / 2e-13 == pytest.approx(result.statistics["Cu"]["mean"], rel=1e-10)


@pytest.mark.parallel
@pytest.mark.parametrize(
    ("owner", "name", "left"),
    [(pictures, "section", 2), (plots, "convergence", 2), (presenting, "report_page", None)],
    ids=["sampling", "drawing", "report"],
)
def test_a_failed_picture_costs_only_itself(folder, monkeypatch, caplog, owner, name, left):
    def fail(*_):
        seen.append((folder / "summary.json").exists() or name == "report_page")
        raise MemoryError("for no reason")

    seen = []
    monkeypatch.setattr(owner, name, fail)
    result = enp.solve(film())
    with caplog.at_level(logging.WARNING):
        result.save(folder)
    assert all(seen)
    assert ("for no reason" in caplog.text) == (COMM.rank == 0)
    assert enp.load_result(folder).summary() == result.summary()
    if left:
        page = Page(folder / "report.html")
        assert len(page.links) == left and "for no reason" in page.text


def test_a_failed_error_estimate_costs_only_itself(monkeypatch):
    def fail(*_):
        raise MemoryError

    monkeypatch.setattr(estimator, "Estimator", fail)
    result = enp.solve(film(solver=enp.Solver(estimate_error=True)))
    assert result.electrodes == enp.solve(film()).electrodes
    assert "could not be estimated, as memory ran out" in result.warnings[0]


@pytest.mark.parametrize(("edits", "status"), [([], 0), (["--set=solver.petsc.snes_max_it=1"], 3)])
def test_without_matplotlib_the_status_is_the_same(tmp_path, monkeypatch, edits, status):
    monkeypatch.setattr(painters, "usable_cores", lambda: 1)  # so that this process draws
    for name in [name for name in sys.modules if ".report.drawing." in name]:
        monkeypatch.delitem(sys.modules, name)
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
    assert main(["run", "film", *edits, "-o", str(tmp_path)]) == status
    assert read_summary(tmp_path)["converged"] == (status == 0)
    assert "Could not make the picture" in Page(tmp_path / "report.html").text


def test_a_plot_that_cannot_be_drawn_again_does_not_stay(tmp_path, monkeypatch):
    result = enp.solve(film(study=enp.Sweep("boundaries.xmin.potential", [-0.01, -0.02])))
    result.save(tmp_path, plots=False)
    presenting.add_curve(result, tmp_path, painters.Painters())
    assert (tmp_path / "curve.png").exists()
    monkeypatch.setattr(plots, "curve", lambda *_: 1 / 0)
    presenting.add_curve(result, tmp_path, painters.Painters())
    assert not (tmp_path / "curve.png").exists()


@pytest.mark.thorough
def test_a_picture_that_fails_on_one_rank_alone_ends_the_job_well(tmp_path):
    script = """
import sys
from enp_dolfinx.cli import main
from enp_dolfinx.results.report import pictures
if main.world().rank == 1:
    pictures.section = None
sys.exit(main.main(["run", "film", "-o", "out"]))
"""
    finished = run(sys.executable, "-c", script, ranks=2, cwd=tmp_path, timeout=300)
    assert finished.returncode == 0
    assert "Could not draw the pictures" in finished.stderr
    assert read_summary(tmp_path / "out")["converged"]
