"""A shape is the same in each format and unit, and its small features cost little. Volumes are
those of solid geometry, and currents follow from Ohm's law."""

import math
import tempfile
from pathlib import Path

import numpy as np
import pytest
from cad_files import METRES, boxes, exported_in
from drawn import CONDUCTIVITY, meshed, resistor, said, volume
from first_drawings import exported
from helpers import write
from hypothesis import given, settings
from hypothesis import strategies as st
from mesh_files import rewritten

import enp_dolfinx as enp
from enp_dolfinx.meshing.generating import isolation

FORMATS = ("step", "iges", "brep")
SIDES = st.tuples(*[st.floats(1, 3)] * 3)
UNITS = st.sampled_from(list(METRES))


def in_each_format(folder, draw, unit, is_given):
    """BREP states no unit. To give the one that a file states must change nothing."""
    for suffix in FORMATS:
        keys = {"unit": unit} if is_given or suffix == "brep" else {}
        yield exported_in(unit, Path(folder, f"a.{suffix}"), draw, solids="all", **keys)


def two_blocks(sides, hole):
    """They lie end to end along x. The first has a cavity, or a duct that goes on through both."""
    x, y, z = sides

    def draw(occ):
        blocks = [(3, occ.addBox(start, 0, 0, x, y, z)) for start in (0, x)]
        start, length = {"cavity": (x / 4, x / 2), "duct": (0, 2 * x)}[hole]
        occ.cut(blocks, [(3, occ.addBox(start, y / 4, z / 4, length, y / 2, z / 2))])

    return draw


@settings(max_examples=4)
@given(SIDES, st.sampled_from(["cavity", "duct"]), UNITS, st.booleans())
def test_a_shape_has_one_volume_in_any_format_and_unit(sides, hole, unit, is_given):
    share = {"cavity": 2 - 1 / 8, "duct": 2 - 1 / 2}[hole]
    expected = share * math.prod(sides) * (1e3 * METRES[unit]) ** 3
    with tempfile.TemporaryDirectory() as folder:
        for source in in_each_format(folder, two_blocks(sides, hole), unit, is_given):
            arrays = meshed(source)
            assert volume(arrays) == pytest.approx(expected, rel=1e-6, abs=0)
            assert "unit-replaced" not in said(arrays)


@pytest.mark.thorough
@settings(max_examples=2)
@given(SIDES, UNITS, st.booleans())
def test_a_shape_has_one_current_in_any_format_and_unit(sides, unit, is_given):
    x, y, z = np.multiply(sides, METRES[unit])
    expected = CONDUCTIVITY * (3 / 4 * y * z) / (2 * x)
    with tempfile.TemporaryDirectory() as folder:
        for source in in_each_format(folder, two_blocks(sides, "duct"), unit, is_given):
            current = enp.solve(resistor(source, 2 * x)).electrodes["anode"].current
            assert current == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("suffix", ["step", "iges"])
def test_another_unit_than_the_files_own_holds_and_is_told(tmp_path, suffix):
    source = exported_in("inch", tmp_path / f"a.{suffix}", boxes((0, 0, 0, 1, 1, 1)), unit="cm")
    arrays = meshed(source)
    assert volume(arrays) == pytest.approx(1000)
    assert "a length of 1 is 0.0254 m" in said(arrays)["unit-replaced"]


def test_a_step_file_with_no_unit_needs_one(tmp_path):
    path = exported(tmp_path / "a.step", boxes((0, 0, 0, 1, 1, 1))).file
    length = b"LENGTH_UNIT() NAMED_UNIT(*) SI_UNIT(.MILLI.,.METRE.)"
    rewritten(path, lambda text: text.replace(length, b"NAMED_UNIT(*) RATIO_UNIT()"))
    with pytest.raises(enp.InputError, match="states no unit"):
        meshed(enp.MeshFile(path))
    assert volume(meshed(enp.MeshFile(path, unit="cm"))) == pytest.approx(1000)


def block_less(add, is_filled=False):
    def draw(occ):
        occ.cut([(3, occ.addBox(0, 0, 0, 2, 2, 2))], [(3, add(occ))], removeTool=not is_filled)

    return draw


BALL = 4 / 3 * math.pi * 0.6**3
CURVED = {
    "ball": (block_less(lambda occ: occ.addSphere(1, 1, 1, 0.6)), BALL),
    "dome": (block_less(lambda occ: occ.addSphere(1, 1, 0, 0.6)), BALL / 2),
    "bore": (block_less(lambda occ: occ.addCylinder(1, 1, 0, 0, 0, 2, 0.6)), 0.72 * math.pi),
    "tip": (block_less(lambda occ: occ.addCone(1, 1, 0, 0, 0, 1, 0.6, 0)), 0.12 * math.pi),
    "filled": (block_less(lambda occ: occ.addSphere(1, 1, 1, 0.6), is_filled=True), 0),
}


@pytest.mark.parametrize("name", CURVED)
def test_the_curved_faces_of_an_iges_file_are_sewn(tmp_path, name):
    draw, hollow = CURVED[name]
    arrays = meshed(exported(tmp_path / "a.iges", draw, solids="all"))
    assert 8 - volume(arrays) == pytest.approx(hollow, rel=0.06, abs=1e-6)  # the facets are flat


def filleted(radius, edges=(9, 10, 11, 12)):
    """A bar of 20 x 10 x 10. By default its four long edges are rounded."""
    return lambda occ: occ.fillet([occ.addBox(0, 0, 0, 20, 10, 10)], edges, [radius])


@pytest.mark.parametrize("draw", [filleted(0.05), filleted(0.3, range(1, 13))], ids=["4", "12"])
def test_small_fillets_take_few_cells(tmp_path, draw):
    plain = meshed(exported(tmp_path / "a.step", boxes((0, 0, 0, 20, 10, 10))))
    rounded = meshed(exported(tmp_path / "b.step", draw))
    assert len(rounded.cells) < 2 * len(plain.cells)
    assert volume(rounded) == pytest.approx(2000, rel=0.005)


def test_a_thin_wire_is_no_fillet(tmp_path):
    """A quarter of it lies along an edge, as on two planes of symmetry."""
    draw = block_less(lambda occ: occ.addCylinder(0, 0, 0, 0, 0, 2, 0.1))
    hollow = 8 - volume(meshed(exported(tmp_path / "a.step", draw)))
    assert hollow == pytest.approx(math.pi * 0.1**2 / 4 * 2, rel=0.04)


@pytest.mark.thorough
@pytest.mark.parallel
def test_fillets_keep_their_shape_within_the_tolerance(folder):
    """One cell across each would leave out 0.08% of the section."""
    numerics = enp.Discretization(tolerance=5e-4, degree=1)
    case = resistor(exported(folder / "a.step", filleted(0.5)), discretization=numerics)
    result = enp.solve(case)
    section = (100 - (4 - math.pi) * 0.5**2) * 1e-6
    assert result.electrodes["anode"].current == pytest.approx(
        CONDUCTIVITY * section / 0.02, rel=5e-4
    )
    assert result.summary()["cells"] < 20_000


def test_meshing_shows_its_progress(tmp_path, monkeypatch):
    monkeypatch.setattr(isolation, "_POLL_SECONDS", 0.01)
    steps, signal = [], tmp_path / "seen"

    def progress(step):
        steps.append((step.task, step.done))
        if step.done:
            write(signal, "")

    script = (
        "import os, time\n"
        "print('Info    : [ 40%] Meshing surface 3 (Plane, Frontal-Delaunay)', flush=True)\n"
        f"while not os.path.exists({str(signal)!r}): time.sleep(0.01)"
    )
    isolation.run_in_child_process(exec, script, progress=progress)
    assert steps[-1] == ("Meshing the faces", 1) and ("Meshing the faces", 0.4) in steps
