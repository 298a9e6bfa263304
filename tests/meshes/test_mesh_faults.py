"""A wrong mesh is refused by name, on every rank, and a doubtful one gets a warning."""

import numpy as np
import pytest
from helpers import channel, write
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

import enp_dolfinx as enp

pytestmark = pytest.mark.parallel


def refused(message, path, **keys):
    with pytest.raises(enp.InputError, match=message):
        enp.solve(channel(enp.MeshFile(path, unit="mm", **keys)))


def move_a_node(mesh):
    tags, coordinates, _ = mesh.getNodes(2, 2)
    mesh.setNode(tags[0], coordinates[:3] + np.array([8, 4, 0]), [])


SOLID = (
    SECTIONS
    + """
solid[] = Extrude {0, 0, 5} { Surface{1}; Layers{1}; Recombine; };
Physical Surface("inlet") = {solid[5]}; Physical Surface("cathode") = {solid[2]};
"""
)
ISLAND = """
Point(20) = {0, 20, 0}; Point(21) = {9, 20, 0}; Line(20) = {20, 21};
island[] = Extrude {0, 9, 0} { Curve{20}; Layers{2}; Recombine; };
Physical Surface(2) = {island[1]};
"""
FAULTS = {
    "no cells": (SECTIONS + boundaries(), {}, "Mesh.SaveAll = 0.*Physical Surface"),
    "no cells in 2.2": (SECTIONS + boundaries(), {"MshFileVersion": 2.2}, "Mesh.SaveAll = 0"),
    "no cells in 3D": (SOLID, {}, "Mesh.SaveAll = 0.*Physical Volume"),
    "no groups": (CHANNEL, {"MshFileVersion": 2.2, "SaveAll": 1}, "groups.*Mesh.SaveAll = 1"),
    "tangled": (CHANNEL, {"edit": move_a_node}, r"tangled.*\(x, y\) = \(0\.0[56]"),
    "interior": (
        CHANNEL + 'Physical Curve("anode", 14) += {8};',
        {},
        "boundaries.anode: 6 of this group's facets are interior",
    ),
    "two conditions": (
        CHANNEL + 'Physical Curve("anode", 14) += {2};',
        {},
        "shares facets with '(an|cath)ode'",
    ),
    "no facets": (
        SECTIONS.replace("Transfinite Curve{1:6}", "Line(30) = {1, 8}; Transfinite Curve{1:6}")
        + BATH
        + boundaries().replace("{5}", "{30}"),
        {},
        "boundaries.anode: this group has no facets",
    ),
    "island": (CHANNEL + ISLAND, {}, "2 disconnected pieces.*no inlet or reservoir"),
    "group of cells": (
        SECTIONS
        + 'Physical Surface("anode") = {1:3};'
        + boundaries("inlet", "outlet", "cathode", ""),
        {},
        "That is a group of cells",
    ),
    "two spellings": (
        SECTIONS
        + BATH
        + boundaries("Inlet", "outlet", "cathode", "anode")
        + 'Physical Curve("INLET") = {1};',
        {},
        "could be 'I.*' or 'I",
    ),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_faulty_msh_file(folder, fault):
    script, options, message = FAULTS[fault]
    refused(message, saved_by_gmsh(folder / "cell.msh", script, **options))


@pytest.mark.parametrize("options", [{}, {"Binary": 1}, {"MshFileVersion": 2.2}], ids=str)
@pytest.mark.parametrize("kept", [0, 0.002, 0.5, 0.999])
def test_a_truncated_msh_file(folder, options, kept):
    path = saved_by_gmsh(folder / "cell.msh", CHANNEL, **options)
    refused("truncated", rewritten(path, lambda content: content[: int(kept * len(content))]))


@pytest.mark.parametrize(
    ("name", "cut"), [("a.xdmf", "a.xdmf"), ("a.xdmf", "a.h5"), ("a.vtu", "a.vtu")]
)
def test_a_truncated_file_of_another_format(folder, name, cut):
    msh = saved_by_gmsh(folder / "cell.msh", CHANNEL)
    path = saved_by_meshio(folder / name, msh, ["quad"])
    rewritten(folder / cut, lambda content: content[: len(content) // 2])
    refused("truncated", path)


def test_a_file_without_tags(folder):
    msh = saved_by_gmsh(folder / "cell.msh", CHANNEL)
    refused("no physical groups or tags", saved_by_meshio(folder / "a.xdmf", msh, ["quad"]))


def test_a_cell_that_is_there_twice(folder):
    def repeat(mesh):
        mesh.cells[0].data = mesh.cells[0].data[[30, *range(72)]]
        mesh.cell_data = {}

    msh = saved_by_gmsh(folder / "cell.msh", CHANNEL)
    refused(
        "tangled", saved_by_meshio(folder / "a.xdmf", msh, ["quad"], edit=repeat), names=NUMBERS
    )


def test_a_script_named_msh_is_not_run(folder):
    script = f'Printf("ran") > "{folder / "ran"}";'
    refused("not a gmsh mesh", write(folder / "cell.msh", script))
    path = saved_by_gmsh(folder / "cell.msh", CHANNEL)
    write(folder / "cell.msh.opt", script)
    enp.solve(channel(enp.MeshFile(path, unit="mm")))
    assert not (folder / "ran").exists()


@pytest.mark.parametrize(
    ("velocity", "fault"),
    [
        (["0.03*(y/0.01 - 0.2)", 0], "leaves through an inlet"),
        ([0.03, 1e-3], "crosses a wall"),
        (["0.03*(1 + x)", 0], "is not divergence-free"),
        ([0.03, "1e-6 + 0*y"], "crosses 'anode', and would carry"),
    ],
)
def test_a_velocity_that_would_make_or_destroy_matter_is_refused(velocity, fault):
    with pytest.raises(enp.InputError, match=f"flow.velocity: .*{fault}"):
        enp.solve(channel(flow=enp.Flow(velocity)))
