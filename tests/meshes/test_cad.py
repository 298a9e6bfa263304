"""CAD files, and boundaries that are taken by their place or by their faces."""

import dataclasses

import numpy as np
import pytest
from first_drawings import cell, exported, shell, working
from helpers import run_enp, write
from mpi4py import MPI

import enp_dolfinx as enp
from enp_dolfinx.results.postprocess.outlines import Outline
from enp_dolfinx.studies.messages import Messages
from enp_dolfinx.studies.preparation.mesh_source import read_mesh
from enp_dolfinx.studies.preparation.preparation import prepare

COMM = MPI.COMM_WORLD


def block(occ):
    occ.addBox(0, 0, 0, 4, 2, 1)


def two_blocks(occ):
    occ.addBox(0, 0, 0, 1, 2, 1)
    occ.addBox(1, 0, 0, 3, 2, 1)


def prepared(mesh, tolerance=None, **place):
    """The preparation, the area of the electrode at this place, and the warnings."""
    bulk = enp.Reservoir("bulk", where="x <= 0", potential=0)
    messages = Messages(COMM, is_quiet=True)
    case = cell(mesh, [working(**place), bulk], tolerance)
    preparation = prepare(case, COMM, messages, read_mesh(case, COMM, messages, bool(tolerance)))
    domain = preparation.coarse
    facets = domain.facet_tags.find(domain.tags["working"])
    area = COMM.allreduce(Outline.of(domain.mesh, facets, 0 * facets).areas.sum())
    return preparation, area, list(map(str, messages.diagnostics))


@pytest.mark.parallel
@pytest.mark.parametrize(
    ("name", "options", "metres"),
    [
        ("a.step", {}, 1e-3),
        ("b.stp", {"unit": "mm"}, 1e-3),
        ("c.iges", {}, 1e-3),
        ("d.brep", {"unit": "m"}, 1),
        ("e.brep", {"unit": "um"}, 1e-6),
    ],
)
def test_each_format_and_its_unit(folder, name, options, metres):
    preparation, area, _ = prepared(exported(folder / name, block, **options), where="z <= 0")
    assert preparation.extents == pytest.approx(np.array([4, 2, 1]) * metres, rel=1e-6)
    assert area == pytest.approx(8 * metres**2, rel=1e-6, abs=0)


@pytest.mark.parallel
def test_a_stated_unit_holds_unless_the_case_has_another(folder):
    text = exported(folder / "mm.step", block).file.read_text()
    source = enp.MeshFile(write(folder / "cm.step", text.replace(".MILLI.", ".CENTI.")))
    assert prepared(source, where="z <= 0")[1] == pytest.approx(8e-4)
    _, area, said = prepared(dataclasses.replace(source, unit="mm"), where="z <= 0")
    assert area == pytest.approx(8e-6) and "as mesh.unit says" in said[0]


@pytest.mark.parallel
def test_solids_that_touch_are_joined_and_take_a_cell_size(folder):
    source = exported(folder / "two.step", two_blocks, solids="all")
    usual, area, _ = prepared(source, where="z <= 0 and x >= 1e-3")
    finer = prepared(dataclasses.replace(source, cell_size="0.25 mm"), where="z <= 0")[0]
    assert area == pytest.approx(6e-6) and finer.size.cells > 2 * usual.size.cells


@pytest.mark.parallel
def test_with_a_tolerance_the_nodes_lie_on_the_true_surface(folder):
    source, inner = exported(folder / "shell.step", shell), "x^2 + y^2 + z^2 < 1.001e-6"
    flat, curved = (prepared(source, t, where=inner)[1] / (np.pi / 2e6) for t in (None, 0.01))
    assert 1 - flat > 0.01 and abs(1 - curved) < (1 - flat) / 3


@pytest.mark.parallel
@pytest.mark.parametrize(
    ("place", "message"),
    [
        ({"where": "z > 0.5"}, "Coordinates are in metres.*z from 0 to 0.001"),
        ({"where": "z == 0"}, "compare with <"),
        ({"where": "z"}, "is not a comparison"),
        ({"where": "t < 1"}, "x, y and z alone"),
        ({"where": "x < 1"}, "shares facets with"),
        ({"faces": [7]}, "no outer face has the number 7"),
        ({"faces": [1], "where": "z <= 0"}, "not both"),
        ({}, "Give 'working' a `where` or `faces`"),
    ],
)
def test_a_wrong_place_is_named(folder, place, message):
    with pytest.raises(enp.InputError, match=message):
        prepared(exported(folder / "a.step", block), **place)


@pytest.mark.parallel
def test_a_file_that_is_not_cad_is_refused_and_not_run(folder):
    source = enp.MeshFile(write(folder / "a.step", f'Printf("x") > "{folder / "ran"}";\n'))
    with pytest.raises(enp.InputError, match="holds no solid"):
        prepared(source, where="z <= 0")
    assert not (folder / "ran").exists()


@pytest.mark.parametrize("ranks", [1, pytest.param(2, marks=pytest.mark.thorough)])
def test_check_lists_the_faces_by_the_numbers_that_a_case_takes(tmp_path, ranks):
    source = exported(tmp_path / "block.step", block)
    finished = run_enp("check", source.file, cwd=tmp_path, ranks=ranks)
    assert finished.returncode == 0, finished.stderr
    rows = [line.split() for line in finished.stdout.splitlines() if line[:1].isdigit()]
    assert sorted(float(row[1]) for row in rows) == [2e-6, 2e-6, 4e-6, 4e-6, 8e-6, 8e-6]
    widest = [int(row[0]) for row in rows if row[1] == "8e-06"]
    assert prepared(source, faces=widest)[1] == pytest.approx(16e-6)
    assert (tmp_path / "results/block/faces.png").read_bytes().startswith(b"\x89PNG")
