"""A mesh gives the current of the clean .geo file, in whatever form it was saved."""

import dataclasses
import math
import re

import numpy as np
import pytest
from dolfinx import io
from helpers import channel, film, write
from mesh_files import (
    BATH,
    CHANNEL,
    NUMBERS,
    SECTIONS,
    boundaries,
    rewritten,
    saved_by_gmsh,
    saved_by_meshio,
)
from mpi4py import MPI

import enp_dolfinx as enp
from enp_dolfinx.studies.preparation.preparation import prepare

pytestmark = pytest.mark.parallel

PROFILE = "6*0.03*{0}*(0.01 - {0})/0.01**2"


def solve(file, names=tuple(NUMBERS), unit="mm", velocity=None, **keys):
    """`names` are those of the groups, in the order of NUMBERS."""
    case, name = (
        channel(enp.MeshFile(file, unit=unit, **keys)),
        dict(zip(NUMBERS, names, strict=True)),
    )
    renamed = [dataclasses.replace(b, name=name[b.name]) for b in case.boundaries]
    flow = enp.Flow(velocity) if velocity else case.flow
    return enp.solve(dataclasses.replace(case, boundaries=renamed, flow=flow))


def anodic(result):
    return max(electrode.current for electrode in result.electrodes.values())


@pytest.fixture
def clean(folder, known={}):  # noqa: B006 - solved once
    if not known:
        known["current"] = anodic(solve(write(folder / "clean.geo", CHANNEL)))
    return pytest.approx(known["current"], rel=1e-7)


def with_gaps(mesh):
    tags = mesh.getNodes()[0]
    mesh.renumberNodes(tags, 1000 + 7 * np.random.default_rng(0).permutation(len(tags)))


OVERLAPPING = 'Physical Curve("floor", 3) = {1:3}; Physical Curve("lid", 30) = {4:6};'
SEVERAL = """
Physical Surface("a") = {1}; Physical Surface("b") = {2, 3}; Physical Surface("all") = {1:3};
"""
SAVED = {
    "2.2 text": (CHANNEL, {"MshFileVersion": 2.2}),
    "2.2 binary": (CHANNEL, {"MshFileVersion": 2.2, "Binary": 1}),
    "4.1 text": (CHANNEL, {}),
    "4.1 binary": (CHANNEL, {"Binary": 1}),
    "SaveAll": (CHANNEL + "Point(99) = {0, 50, 3};", {"SaveAll": 1}),
    "SaveAll, no volume group": (SECTIONS + boundaries(), {"SaveAll": 1}),
    "gaps in 2.2": (
        CHANNEL,
        {"edit": with_gaps, "MshFileVersion": 2.2, "PreserveNumberingMsh2": 1},
    ),
    "gaps in 4.1": (CHANNEL, {"edit": with_gaps}),
    "letter case": (SECTIONS + BATH + boundaries("Inlet", "OUTLET", "Cathode", "Anode"), {}),
    "volume groups in 2.2": (SECTIONS + SEVERAL + boundaries(), {"MshFileVersion": 2.2}),
    "volume groups in 4.1": (SECTIONS + SEVERAL + boundaries(), {}),
    "overlap in 2.2": (CHANNEL + OVERLAPPING, {"MshFileVersion": 2.2}),
    "overlap in 4.1": (CHANNEL + OVERLAPPING, {}),
    "clockwise": (CHANNEL + "ReverseMesh Surface{1:3};", {}),
    "both orientations": (CHANNEL + "ReverseMesh Surface{2};", {}),
    "far from the origin": (CHANNEL + "Translate {1e6, 0, 500} { Surface{1:3}; }", {}),
}


@pytest.mark.parametrize("form", SAVED)
def test_a_msh_file(folder, clean, form):
    script, options = SAVED[form]
    result = solve(saved_by_gmsh(folder / "cell.msh", script, **options))
    assert anodic(result) == clean
    usual = {"conductivity", "equilibrium-potential"}
    assert {each.kind for each in result.diagnostics if each.severity == "note"} == usual


@pytest.mark.parametrize("suffix", [".geo", ".msh"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "cp1252", "utf-16"])
@pytest.mark.thorough
def test_names_with_spaces_and_accents_from_windows(folder, clean, suffix, encoding):
    names = ("entrée", "way out", "Kathode groß", "ánodo 1")
    path = saved_by_gmsh(folder / "cell.msh", SECTIONS + BATH + boundaries(*names))
    path = rewritten(
        path.with_suffix(suffix), lambda text: text.decode().replace("\n", "\r\n").encode(encoding)
    )
    result = solve(path, names)
    assert set(result.electrodes) == set(names[2:])
    assert anodic(result) == clean


def test_a_geo_file_with_no_volume_group(folder, clean):
    assert anodic(solve(write(folder / "cell.geo", SECTIONS + boundaries()))) == clean


def test_groups_with_numbers_only(folder, clean):
    path = saved_by_gmsh(folder / "cell.msh", SECTIONS + BATH + boundaries("", "", "", ""))
    assert anodic(solve(path, list(NUMBERS.values()))) == clean
    named = channel(enp.MeshFile(path, unit="mm", names=NUMBERS))
    assert anodic(enp.solve(named)) == clean


@pytest.mark.parametrize(("unit", "factor"), [("m", 1e-3), ("µm", 1e3)])
def test_other_units(folder, clean, unit, factor):
    path = saved_by_gmsh(folder / "cell.msh", CHANNEL, ScalingFactor=factor)
    assert anodic(solve(path, unit=unit)) == clean


@pytest.mark.parametrize(
    ("turn", "velocity"),
    [
        ("{{1, 0, 0}, {0, 0, 0}, Pi/2}", [PROFILE.format("z"), 0, 0]),
        ("{{1, 0, 0}, {0, 0, 0}, Pi/2}", [PROFILE.format("y"), 0]),
        ("{{1, 1, 1}, {0, 0, 0}, 2*Pi/3}", [0, PROFILE.format("z"), 0]),
    ],
    ids=["xz", "xz, written as xy", "yz"],
)
def test_other_coordinate_planes(folder, clean, turn, velocity):
    script = f"{CHANNEL} Rotate {turn} {{ Surface{{1:3}}; }}"
    result = solve(write(folder / "cell.geo", script), velocity=velocity)
    assert anodic(result) == clean
    assert "drawn along" in result.notes[0]


def test_xdmf_from_dolfinx(folder, clean):
    case = channel(enp.MeshFile(write(folder / "cell.geo", CHANNEL), unit="mm"))
    domain = prepare(case, MPI.COMM_WORLD).coarse
    with io.XDMFFile(MPI.COMM_WORLD, folder / "cell.xdmf", "w") as file:
        file.write_mesh(domain.mesh)
        file.write_meshtags(domain.facet_tags, domain.mesh.geometry)
    assert (
        anodic(enp.solve(channel(enp.MeshFile(folder / "cell.xdmf", names=domain.tags)))) == clean
    )


@pytest.mark.parametrize("data_format", ["HDF", "XML"])
def test_xdmf_in_two_files_from_meshio(folder, clean, data_format):
    msh = saved_by_gmsh(folder / "cell.msh", CHANNEL)
    cells, facets = (
        saved_by_meshio(folder / f"{kind}.xdmf", msh, [kind], "marks", data_format=data_format)
        for kind in ("quad", "line")
    )
    assert anodic(solve(cells, list(NUMBERS.values()), facet_file=facets)) == clean


@pytest.mark.parametrize(
    ("suffix", "array"),
    [(".vtu", "region"), (".xdmf", "region"), (".mesh", "medit:ref"), (".med", "cell_tags")],
)
def test_formats_of_meshio(folder, clean, suffix, array):
    msh = saved_by_gmsh(folder / "cell.msh", CHANNEL)
    path = saved_by_meshio(folder / f"cell{suffix}", msh, array=array)
    assert anodic(solve(path, list(NUMBERS.values()))) == clean


def test_named_sets_of_abaqus(folder, clean):
    assert anodic(solve(saved_by_gmsh(folder / "cell.inp", CHANNEL))) == clean


def test_more_ranks_than_cells(folder):
    """Degree 3 holds a binary film's straight profile in one cell."""
    script = """Point(1) = {0, 0, 0}; Point(2) = {100, 0, 0}; Line(1) = {1, 2};
    Transfinite Curve{1} = 2; Physical Point("xmin") = {1}; Physical Point("xmax") = {2};
    """
    fine = enp.solve(film(potential=-0.01)).electrodes["xmin"].current
    for preset in ("auto", "direct"):
        mesh = enp.MeshFile(write(folder / "film.geo", script), unit="um")
        result = enp.solve(film(potential=-0.01, mesh=mesh, solver=enp.Solver(preset)))
        assert result.summary()["cells"] == 1
        assert result.electrodes["xmin"].current == pytest.approx(fine, rel=1e-4)
    result.save(folder / "out")
    assert enp.load_result(folder / "out").electrodes == result.electrodes


def across_the_film(path, **keys):
    """Through the film of a 2D or 3D mesh in µm, for each area."""
    mesh = enp.MeshFile(path, unit="um", **keys)
    result = enp.solve(film(potential=-0.005, degree=1, mesh=mesh, probes={}))
    return result.electrodes["xmin"].current / result.electrodes["xmin"].area, result


SLAB = """
Point(1) = {0, 0, 0, 17}; Point(2) = {0, 70, 0, 17}; Line(1) = {1, 2};
"""
LEFTOVER_TRIANGLES = (
    SLAB
    + """
Extrude {100, 0, 0} { Curve{1}; }
Recombine Surface{:}; Mesh.RecombinationAlgorithm = 0;
Physical Curve("xmin") = {1}; Physical Curve("xmax") = {2};
"""
)
PRISM_LAYER = (
    SLAB
    + """
Extrude {0, 0, 40} { Curve{1}; }
layer[] = Extrude {20, 0, 0} { Surface{5}; Layers{2}; Recombine; };
rest[] = Extrude {80, 0, 0} { Surface{layer[0]}; };
Physical Surface("xmin") = {5}; Physical Surface("xmax") = {rest[0]};
"""
)
PYRAMIDS = PRISM_LAYER + "Transfinite Surface{5}; Recombine Surface{5};"


@pytest.mark.parametrize(
    ("script", "notice"),
    [
        (LEFTOVER_TRIANGLES, r"quadrilaterals.* converted to \d+ triangles"),
        (PRISM_LAYER, r"prisms.* converted to [\d,]+ tetrahedra"),
        (PYRAMIDS, r"pyramids.* converted to [\d,]+ tetrahedra"),
    ],
    ids=["leftover triangles", "prisms", "hexahedra and pyramids"],
)
@pytest.mark.thorough
def test_mixed_cells_are_converted(folder, script, notice):
    """The reference is the 1D film. Cells that did not match would block the current."""
    density, result = across_the_film(write(folder / "mixed.geo", script))
    expected = enp.solve(film(potential=-0.005)).electrodes["xmin"].current
    assert density == pytest.approx(expected, rel=1e-4)
    assert re.search(notice, result.notes[0])


ARC = """
Point(1) = {0, 0, 0}; Point(2) = {100, 0, 0}; Point(3) = {200, 0, 0}; Line(1) = {2, 3};
Transfinite Curve{1} = 5;
ring[] = Extrude {{0, 0, 1}, {0, 0, 0}, Pi/2} { Curve{1}; Layers{3}; Recombine; };
Mesh.ElementOrder = 2; Mesh.SaveAll = 1;
"""
QUARTER_RING = ARC + 'Physical Curve("xmax") = {ring[2]}; Physical Curve("xmin") = {Abs(ring[3])};'
QUARTER_TUBE = (
    ARC
    + """
tube[] = Extrude {0, 0, 50} { Surface{ring[1]}; Layers{1}; Recombine; };
Physical Surface("xmax") = {tube[3]}; Physical Surface("xmin") = {tube[5]};
"""
)


@pytest.mark.parametrize(
    "script",
    [QUARTER_RING, pytest.param(QUARTER_TUBE, marks=pytest.mark.slow)],
    ids=["8 nodes", "20 nodes"],
)
@pytest.mark.thorough
def test_incomplete_curved_cells(folder, script):
    """A ring from r to 2r carries the current density of a flat film of thickness r ln 2."""
    flat = enp.BoxMesh(size=[1e-4 * math.log(2)], cells=[30])
    expected = enp.solve(film(potential=-0.005, mesh=flat)).electrodes["xmin"].current
    errors = {}
    for is_incomplete, refine in ((0, 1), (1, 1), (1, 2)):
        path = saved_by_gmsh(folder / "arc.msh", script, SecondOrderIncomplete=is_incomplete)
        errors[is_incomplete, refine] = across_the_film(path, refine=refine)[0] / expected - 1
    assert errors[1, 1] == pytest.approx(errors[0, 1], abs=1e-6)
    assert errors[1, 2] == pytest.approx(errors[1, 1] / 4, abs=1e-4)  # so the limit is right
