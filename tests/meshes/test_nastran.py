"""Nastran files, written here as its Quick Reference Guide lays them out, or by other programs."""

import itertools

import meshio
import numpy as np
import pytest
from helpers import write
from mesh_files import first_rank, saved_by_gmsh
from mpi4py import MPI
from silver import cathode_area

import enp_dolfinx as enp
from enp_dolfinx.meshing.loading import load_mesh
from enp_dolfinx.meshing.readers.nastran.reader import read_nastran

pytestmark = pytest.mark.parallel

CUBE = [(0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0), (0, 0, 1), (1, 0, 1), (1, 1, 1), (0, 1, 1)]
FACES = ["1234", "5876", "1562", "2673", "3784", "4851"]
END = "ENDDATA\n"


def free(*fields):
    rows = [fields[start : start + 8] for start in range(1, len(fields), 8)]
    return f"{fields[0]}," + ",+\n+,".join(",".join(map(str, row)) for row in rows) + "\n"


def fixed(*fields, width=8, label="+"):
    count, name = 64 // width, fields[0] + "*" * (width == 16)
    rows = [fields[start : start + count] for start in range(1, len(fields), count)]
    lines = ("".join(f"{field:>{width}}" for field in row) for row in rows)
    return f"{name:8}" + f"{label}\n{label:8}".join(lines) + "\n"


LAYOUTS = {
    "free": free,
    "free, on one line": lambda *fields: ", ".join(map(str, fields)).lower() + " $ a, remark\n",
    "free, after a comma": lambda *fields: free(*fields).replace("+\n+", "\n"),
    "small": fixed,
    "small, with labels": lambda *fields: fixed(*fields, label="+A1"),
    "small, with none": lambda *fields: fixed(*fields, label=""),
    "large": lambda *fields: fixed(*fields, width=16, label="*"),
    "tabs": lambda *fields: free(*fields).replace(",", "\t"),
}


def grids(points, system="", card=free):
    return "".join(card("GRID", n, system, *map(float, p)) for n, p in enumerate(points, start=1))


def read(folder, text):
    return read_nastran(write(folder / "cell.bdf", text))


@pytest.mark.parametrize("card", LAYOUTS.values(), ids=LAYOUTS)
def test_each_layout_of_the_cards(folder, card):
    head = "SOL 101\nCEND\n  TITLE = CQUAD4, and more\nBEGIN BULK\n$ a comment\n"
    others = card("MAT1", 1, "2.1+5") + card("CONM2", 7, 1, "", 1.0) + card("CELAS2", 8, 1.0, 1)
    cells = card("CHEXA", 1, 5, *range(1, 9)) + card("CQUAD4", 2, 6, 1, 2, 3, 4, 30.0)
    mesh = read(folder, head + cells + others + grids(CUBE, card=card) + END + "CXYZ,1\n")
    assert np.array_equal(mesh.points, CUBE)
    assert [(kind, rows.tolist()) for kind, rows in mesh.cells] == [
        ("hexahedron", [list(range(8))]),
        ("quad", [[0, 1, 2, 3]]),
    ]
    assert [group.names for group in (*mesh.cell_groups, *mesh.groups)] == [["5"], ["6"]]


def test_nastrans_ways_of_writing_a_number(folder):
    mesh = read(folder, "GRID,1,,1.5-3,-.2+2,7.D-1\nGRID,2,,,+1.E+1\n" + END)
    assert mesh.points.tolist() == [[1.5e-3, -20, 0.7], [0, 10, 0]]


BASIC = 0.0, 0.0, 0.0, 0.0, 0.0, 1.0, 1.0, 0.0, 0.0
# Its origin is (1, 2, 3), its z is the basic x, and its x is the basic y.
TURNED = 1.0, 2.0, 3.0, 5.0, 2.0, 3.0, 9.0, 4.0, 3.0
BY_NODES = "GRID,7,0,1.,2.,3.\nGRID,8,0,5.,2.,3.\nGRID,9,0,9.,4.,3.\n"


@pytest.mark.parametrize(
    ("cards", "system", "given", "expected"),
    [
        (free("CORD2R", 4, "", *TURNED), 4, (1, 2, 3), (4, 3, 5)),
        (free("CORD2C", 4, 0, *BASIC), 4, (2, 30, 5), (3**0.5, 1, 5)),
        (free("CORD2S", 4, 0, *BASIC), 4, (2, 60, 90), (0, 3**0.5, 1)),
        (free("CORD2C", 4, 3, *BASIC) + free("CORD2R", 3, 0, *TURNED), 4, (2, 90, 5), (6, 2, 5)),
        (BY_NODES + "CORD1C,3,9,8,7,4,7,8,9\n", 4, (2, 90, 5), (6, 2, 5)),
        (free("CORD2R", 4, 0, *TURNED) + "GRDSET,,4\n", "", (1, 2, 3), (4, 3, 5)),
        (free("CORD2R", 4, 0, *TURNED) + "GRDSET,,4\n", 0, (1, 2, 3), (1, 2, 3)),
    ],
    ids=["turned", "cylindrical", "spherical", "chained", "by nodes", "default", "not default"],
)
def test_coordinate_systems(folder, cards, system, given, expected):
    """The expected places are worked out by hand."""
    points = read(folder, grids([given], system) + cards + END).points
    assert points[0] == pytest.approx(expected, abs=1e-12)


def test_a_ring_in_cylindrical_coordinates_has_its_area(folder):
    """A quarter of a ring, of 9 straight sectors."""
    points = [(radius, angle, 0) for angle in range(0, 91, 10) for radius in (1, 2)]
    cells = "".join(free("CQUAD4", n, 1, n, n + 1, n + 3, n + 2) for n in range(1, 18, 2))
    text = free("CORD2C", 1, 0, *BASIC) + grids(points, 1) + cells + END
    mesh = load_mesh(enp.MeshFile(write(folder / "ring.bdf", text)), MPI.COMM_SELF).mesh
    a, b, c, d = mesh.geometry.x[mesh.geometry.dofmaps[0]].transpose(1, 0, 2)
    area = np.linalg.norm(np.cross(d - a, c - b), axis=1).sum() / 2
    assert area == pytest.approx(9 * (2**2 - 1) / 2 * np.sin(np.radians(10)))


@pytest.mark.parametrize("name", ["CPYRA", "CPYRAM"])
def test_a_cube_of_pyramids_in_an_included_file_carries_its_current(folder, name):
    pyramids = "".join(free(name, n, "", *face, 9) for n, face in enumerate(FACES, start=1))
    write(folder / "pyramids.dat", pyramids + free("CQUAD4", 7, 2, *FACES[0]))
    text = grids([*CUBE, (0.5, 0.5, 0.5)]) + "INCLUDE 'pyra\n  mids.dat'\n"
    path = write(folder / "cell.nas", text + free("CQUAD4", 8, 3, *FACES[1]) + END)
    area = cathode_area(path, names={"cathode": 2, "bulk": 3}, tags="nastran:ref")
    assert area == pytest.approx(1, rel=2e-4)


@pytest.mark.parametrize(
    ("name", "vertices", "edges"),
    [
        ("CTETRA", [0, 1, 3, 4], "12 23 31 14 24 34"),
        ("CPYRAM", [0, 1, 2, 3, 4], "12 23 34 41 15 25 35 45"),
        ("CPENTA", [0, 1, 3, 4, 5, 7], "12 23 31 14 25 36 45 56 64"),
        ("CHEXA", range(8), "12 23 34 41 15 26 37 48 56 67 78 85"),
    ],
)
def test_the_nodes_on_a_solids_edges(folder, name, vertices, edges):
    """With straight edges, each node of the mesh is at the middle of two vertices."""
    corners = np.array(CUBE)[list(vertices)]
    ends = np.array([[int(digit) - 1 for digit in edge] for edge in edges.split()])
    points = [*corners, *corners[ends].mean(axis=1)]
    text = grids(points) + free(name, 1, 1, *range(1, len(points) + 1)) + END
    mesh = load_mesh(enp.MeshFile(write(folder / "cell.bdf", text)), MPI.COMM_SELF).mesh
    middles = np.array([(a + b) / 2 for a, b in itertools.product(corners, corners)])
    assert mesh.geometry.cmaps[0].degree == 2
    assert np.abs(mesh.geometry.x[:, None] - middles).sum(axis=2).min(axis=1).max() < 1e-12
    cell = mesh.geometry.x[mesh.geometry.dofmaps[0][0]]
    first_edge = [0, 1] if name == "CHEXA" else [2, 3]  # in Basix's numbering
    assert cell[8 if name == "CHEXA" else 4] == pytest.approx(cell[first_edge].mean(axis=0))


@pytest.mark.parametrize("layout", [0, 1, 2], ids=["free", "small", "long"])
def test_gmshs_curved_prisms(folder, layout):
    script = """SetFactory("OpenCASCADE"); Disk(1) = {0, 0, 0, 1}; Mesh.MeshSizeMax = 0.8;
    Extrude {0, 0, 1} { Surface{1}; Layers{1}; Recombine; }"""
    options = {"ElementOrder": 2, "SecondOrderIncomplete": 1, "BdfFieldFormat": layout}
    ours, theirs = (
        load_mesh(enp.MeshFile(saved_by_gmsh(folder / name, script, **options)), MPI.COMM_SELF).mesh
        for name in ("cell.bdf", "cell.msh")
    )
    assert np.sort(ours.geometry.x, axis=0) == pytest.approx(
        np.sort(theirs.geometry.x, axis=0), abs=1e-4
    )


@pytest.mark.parametrize("point_format", ["fixed-large", "fixed-small", "free"])
def test_what_meshio_writes(folder, point_format):
    points = np.arange(60).reshape(20, 3) / 8 - 1
    cells = [("hexahedron20", [list(range(20))]), ("triangle", [[3, 2, 1]])]
    with first_rank() as is_first:
        if is_first:
            meshio.Mesh(points, cells).write(folder / "cell.nas", point_format=point_format)
    mesh = read_nastran(folder / "cell.nas")
    assert mesh.points == pytest.approx(points, abs=1e-3)
    assert [(kind, rows.tolist()) for kind, rows in mesh.cells] == cells


def test_axisymmetric_elements_need_an_axisymmetric_case(folder):
    text = grids([(0, 0, 0), (1, 0, 0), (0, 0, 1)]) + "CTRIAX6,1,1,1,,2,,3\n" + END
    path = write(folder / "cell.bdf", text)
    with pytest.raises(enp.InputError, match="Add `axisymmetric = true`"):
        load_mesh(enp.MeshFile(path), MPI.COMM_WORLD)
    frame = load_mesh(enp.MeshFile(path, axisymmetric=True), MPI.COMM_SELF).frame
    assert list(frame.names) == ["x", "z"]


BRICK = grids(CUBE) + free("CHEXA", 1, 1, *range(1, 9))


def test_a_shell_that_is_off_the_solid_is_noted(folder):
    text = BRICK + "GRID,9,,3.\nCTRIA3,2,2,1,2,9\nCTRIA3,3,2,1,2,3\n" + END
    tagged = load_mesh(enp.MeshFile(write(folder / "cell.bdf", text)), MPI.COMM_SELF)
    (note,) = tagged.diagnostics
    assert note.kind == "cells-left-out" and note.text.startswith("1 shell")


FAULTS = {
    "may be truncated": BRICK,
    "CHEX8 at line 11 of cell.bdf is not a known": BRICK + "CHEX8,2,1,1,2,3,4\n" + END,
    "CTETRA at line 11 .* lacks some": BRICK + "CTETRA,2,1,1,2,3,4,5\n" + END,
    "CHEXA at line 11 .* lacks some": BRICK + "CHEXA,2,1,1,2,3,4,5,6\n" + END,
    "the node 77": BRICK + "CTRIA3,2,1,1,2,77\n" + END,
    "number of another node": BRICK + "GRID,1,,5.\n" + END,
    "coordinate system 3": BRICK + "GRID,9,3\n" + END,
    "coordinate system 4": BRICK + "GRID,9,4\n" + free("CORD2R", 4, 4, *BASIC) + END,
    "lie on one line": BRICK + "GRID,9,4\nCORD2R,4\n" + END,
    "superelement": BRICK + "BEGIN SUPER=1\n" + BRICK + END,
    "repeats a card": BRICK + "=,*1,=\n" + END,
    "does not continue": BRICK.replace(",+\n+,", ",+A\n+B,") + END,
    "columns of 8": BRICK + "GRID 9 0 1.0 2.0 3.0\n" + END,
    "absent.bdf, which is included": "INCLUDE 'absent.bdf'\n" + END,
    "includes itself": "INCLUDE cell.bdf\n" + END,
}


@pytest.mark.parametrize("message", FAULTS)
def test_a_faulty_file(folder, message):
    with pytest.raises(enp.InputError, match=message):
        load_mesh(enp.MeshFile(write(folder / "cell.bdf", FAULTS[message])), MPI.COMM_WORLD)
