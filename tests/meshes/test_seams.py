"""A mesh whose inside is not joined is refused, with the place and the fix."""

import numpy as np
import pytest
from dolfinx import mesh as meshes
from dolfinx.fem import coordinate_element
from helpers import write
from mpi4py import MPI
from silver import cathode_area, silver

import enp_dolfinx as enp
from enp_dolfinx.studies.preparation.preparation import prepare

pytestmark = pytest.mark.parallel

OCC = 'SetFactory("OpenCASCADE"); e = 1e-4; Mesh.MeshSizeMax = 0.2;\n'
GROUPS = """
Physical {0}("cathode") = {0} In BoundingBox{{-e, -e, -9, 9, e, 9}};
Physical {0}("bulk") = {0} In BoundingBox{{-e, 1 - e, -9, 9, 1 + e, 9}};
"""
HOLE = "BooleanDifference(3) = {{ {0}{{1}}; Delete; }}{{ {0}{{2}}; Delete; }};"
RECTANGLE, BOX = "Rectangle(1) = {0, 0, 0, 1, 1};", "Box(1) = {0, 0, 0, 1, 1, 1};"
DISK, BALL = "Disk({}) = {{0.5, 0.5, 0, 0.3}};", "Sphere({}) = {{0.5, 0.5, 0.5, 0.3}};"
HALVES = "Rectangle(1) = {0, 0, 0, 0.3, 1}; Rectangle(2) = {0.3, 0, 0, 0.7, 1};"
UNJOINED = {
    "one on another": (RECTANGLE + "Rectangle(2) = {0.25, 0, 0, 0.5, 1};", "overlap"),
    "one within another": (RECTANGLE + DISK.format(2), "overlap"),
    "drawn twice": (RECTANGLE + "Rectangle(2) = {0, 0, 0, 1, 1};", "overlap"),
    "side by side": (HALVES, r"seam.*\(0\.0003, "),
    "with other cells": (HALVES + "MeshSize{5:8} = 0.07;", r"seam.*\(0\.0003, "),
    "around a disk": (
        RECTANGLE + DISK.format(2) + HOLE.format("Surface") + DISK.format(4),
        "seam",
    ),
    "blocks": ("Box(1) = {0, 0, 0, 0.5, 1, 1}; Box(2) = {0.5, 0, 0, 0.5, 1, 1};", "seam"),
    "around a ball": (
        BOX + BALL.format(2) + HOLE.format("Volume") + BALL.format(4),
        "(seam|overlap)",
    ),
}


def checked(path, *others):
    return prepare(silver(enp.MeshFile(path, unit="mm"), *others), MPI.COMM_WORLD)


@pytest.mark.parametrize("name", UNJOINED)
@pytest.mark.thorough
def test_unjoined_parts_are_refused_and_the_advice_joins_them(folder, name):
    parts, message = UNJOINED[name]
    is_solid = "Box" in parts
    groups = GROUPS.format("Surface" if is_solid else "Curve")
    with pytest.raises(enp.InputError, match=f"not joined.*{message}") as caught:
        checked(write(folder / "apart.geo", OCC + parts + groups))
    advice = str(caught.value).split("`")[1]
    joined = write(folder / "joined.geo", OCC + parts + advice + groups)
    assert cathode_area(joined) == pytest.approx(1, rel=2e-4)


def test_a_curved_seam_whose_sides_meet_only_at_vertices(folder):
    parts = UNJOINED["around a disk"][0]
    counts = "Transfinite Curve{5} = 17; Transfinite Curve{Abs(Boundary{ Surface{4}; })} = 9;"
    with pytest.raises(enp.InputError, match="seam"):
        checked(write(folder / "apart.geo", OCC + parts + counts + GROUPS.format("Curve")))


DOUBLED = """Geometry.AutoCoherence = 0; Mesh.MeshSizeMax = 0.2;
Point(1) = {0, 0, 0}; Point(2) = {0.5, 0, 0}; Point(3) = {1, 0, 0}; Point(4) = {1, 1, 0};
Point(5) = {0.5, 1, 0}; Point(6) = {0, 1, 0}; Point(7) = {0.5, 0.5, 0}; Point(8) = {0.5, 0, 0};
Line(1) = {1, 2}; Line(2) = {2, 7}; Line(3) = {7, 5}; Line(4) = {5, 6}; Line(5) = {6, 1};
Line(6) = {8, 3}; Line(7) = {3, 4}; Line(8) = {4, 5}; Line(9) = {7, 8};
Curve Loop(1) = {1:5}; Plane Surface(1) = {1};
Curve Loop(2) = {6, 7, 8, -3, 9}; Plane Surface(2) = {2};
Physical Curve("cathode") = {1, 6}; Physical Curve("bulk") = {4, 8};
Physical Curve("baffle") = {2, 9}; Physical Curve("front") = {2};
"""


def test_a_doubled_point_makes_a_crack(folder):
    with pytest.raises(enp.InputError, match=r"crack at \(x, y\) = \(0\.0005, "):
        checked(write(folder / "crack.geo", DOUBLED))


@pytest.mark.parametrize("name", ["baffle", "front"], ids=["both sides", "one side"])
def test_a_wall_of_zero_thickness_works_if_it_is_named(folder, name):
    """It lies along the current, and so changes nothing."""
    path = write(folder / "baffle.geo", DOUBLED)
    assert cathode_area(path, enp.Wall(name)) == pytest.approx(1, rel=2e-4)


def test_an_electrode_of_zero_thickness_is_saved_with_both_its_sides(folder):
    mesh = enp.MeshFile(write(folder / "blade.geo", DOUBLED), unit="mm")
    result = enp.solve(silver(mesh, cathode="baffle"))
    result.save(folder / "out")
    profile = enp.load_result(folder / "out").profile("baffle")
    assert profile["area"].sum() == pytest.approx(2 * 0.5e-3)
    assert (folder / "out" / "electrodes" / "baffle.png").exists()


@pytest.mark.parametrize(
    "cut",
    [
        "Rectangle(2) = {0.5, 0.2, 0, 1e-3, 0.6};",
        "Disk(2) = {0.5, 0.5, 0, 0.3, 0.004};",
        "Disk(2) = {0.5, 0.5, 0, 0.499}; Mesh.ElementOrder = 2; Mesh.HighOrderOptimize = 1;",
    ],
    ids=["thin slit", "sliver", "curved cells"],
)
def test_a_thin_obstacle_is_no_seam(folder, cut):
    script = OCC + RECTANGLE + cut + HOLE.format("Surface") + GROUPS.format("Curve")
    assert checked(write(folder / "obstacle.geo", script)).coarse.cell_count > 20


def test_a_users_own_mesh_is_checked_too():
    nodes = np.array([[0.0], [1], [2], [2], [3], [4]]) * 1e-3
    cells = np.array([[0, 1], [1, 2], [3, 4], [4, 5]])
    line = meshes.create_mesh(
        MPI.COMM_SELF, cells, coordinate_element(meshes.CellType.interval, 1), nodes
    )
    ends = [meshes.locate_entities(line, 0, lambda x, at=at: x[0] == at)[0] for at in (0, 4e-3)]
    order = np.argsort(ends)
    tags = meshes.meshtags(line, 0, np.array(ends)[order], 1 + order)
    with pytest.raises(enp.InputError, match=r"seam.*\(0\.002\)"):
        enp.solve(silver(enp.DolfinxMesh(line, tags, names={"cathode": 1, "bulk": 2})))
