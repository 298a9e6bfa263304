"""Meshes as other programs write them. The reference is the limiting current of a slab."""

import h5py
import meshio
import numpy as np
import pytest
from dolfinx import io
from helpers import write
from mesh_files import first_rank
from mpi4py import MPI
from silver import cathode_area, silver, solved

import enp_dolfinx as enp
from enp_dolfinx.meshing.mapping import facet_middles
from enp_dolfinx.studies.preparation import prepare

pytestmark = pytest.mark.parallel

# Four squares, 2 mm by 1 mm in all.
POINTS = np.array([(x, y / 2) for y in range(3) for x in range(3)], dtype=float)
QUADS = np.array([[0, 1, 4, 3], [1, 2, 5, 4], [3, 4, 7, 6], [4, 5, 8, 7]])
LINES = np.array([[0, 1], [1, 2], [6, 7], [7, 8]])
NAMES, TWO = {"cathode": 1, "bulk": 2}, pytest.approx(2, rel=2e-4)


def rows(table, first=1):
    return "".join(f"{n}, {', '.join(map(str, row))}\n" for n, row in enumerate(table, first))


NODES = "*Heading\n** a comment\n*Node\n" + rows(POINTS)
CELLS = NODES + "*Element, type=CPS4\n" + rows(QUADS + 1)
TOP = "*Nset, nset=bulk, generate\n7, 9999999999, 1\n"
SURFACES = """*Elset, elset=_low, internal, generate
1, 2
*Surface, type=ELEMENT, name=Cathode
_low, S1
*Surface, type=ELEMENT,
 name="bulk"
3, S3
4, S3
"""
PART = f"*Part, name=Slab\n{CELLS}*End Part\n*Assembly, name=All\n"
ABAQUS = {
    "a first block with no set": CELLS
    + "*Element, type=T2D2, elset=left\n5, 1, 4\n6, 4, 7\n"
    + f"*Element, type=T2D2, elset=cathode\n{rows(LINES[:2] + 1, 7)}"
    + f"*Element, type=T2D2, elset=bulk\n{rows(LINES[2:] + 1, 9)}",
    "a set that is named twice": CELLS
    + "*Element, type=T2D2, elset=cathode\n5, 1, 2\n*Element, type=T2D2\n6, 2, 3\n"
    + "*ELSET, ELSET=CATHODE\n6,\n"
    + TOP,
    "surfaces": CELLS + SURFACES,
    "elements of diffusion": CELLS.replace("CPS4", "DC2D4") + SURFACES,
    "sets of nodes": CELLS + "*Nset, nset=a\n1, 2\n*Nset, nset=cathode\na, 3\n" + TOP,
    "a surface of nodes": CELLS
    + "*Nset, nset=a\n1, 2, 3\n*Surface, type=NODE, name=cathode\na, 1.\n"
    + TOP,
    "an include": NODES + "*Include, input=more.inp\n" + SURFACES,
    "an assembly": PART
    + "*Instance, name=Slab-1, part=Slab\n5., 0., 0.\n0., 0., 0., 0., 0., 1., 30.\n*End Instance\n"
    + "*Elset, elset=_s, internal, instance=Slab-1\n1, 2\n*Surface, name=cathode\n_s, S1\n"
    + "*Nset, nset=bulk\nSlab-1.7, Slab-1.8, Slab-1.9\n*End Assembly\n",
    "sets in a part": PART.replace("*End Part", SURFACES + "*End Part")
    + "*Instance, name=Slab-1, part=Slab\n*End Instance\n*End Assembly\n*Step\n*Node Output\nNT,\n",
}


@pytest.mark.parametrize("form", ABAQUS)
def test_an_abaqus_file(folder, form):
    write(folder / "more.inp", CELLS.removeprefix(NODES))
    assert cathode_area(write(folder / "cell.inp", ABAQUS[form].replace("\n", "\r\n"))) == TWO


@pytest.mark.parametrize(
    ("element", "vertices", "faces"),
    [
        ("C3D4", "000 100 010 001", "z y - x"),
        ("DC3D6", "000 100 010 001 101 011", "z Z y - x"),
        ("C3D8R", "000 100 110 010 001 101 111 011", "z Z y X Y x"),
    ],
)
def test_abaqus_numbers_the_faces_as_its_manual_does(folder, element, vertices, faces):
    """A letter names the plane of each face: x is x = 0, and X is x = 1."""
    points = [list(vertex) for vertex in vertices.split()]
    text = f"*Node\n{rows(points)}*Element, type={element}\n{rows([range(1, len(points) + 1)])}"
    for number, plane in enumerate(faces.split(), start=1):
        path = write(folder / f"{number}.inp", f"{text}*Surface, name=face\n1, S{number}\n")
        case = silver(enp.MeshFile(path), boundaries=[enp.Wall("face")])
        domain = prepare(case, MPI.COMM_SELF).coarse
        middles = facet_middles(domain.mesh, domain.facet_tags.find(domain.tags["face"]))
        if plane == "-":
            assert len(middles) and middles.min() > 0.1
        else:
            assert set(middles[:, "xyz".index(plane.lower())].round(9)) == {plane.isupper()}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CELLS.replace("CPS4", "XYZ4"), "type 'XYZ4' are not known"),
        (CELLS + "*Ngen\n1, 9\n", "ngen makes or moves"),
        (CELLS[:-9], "element at line 13 .* incomplete"),
        (CELLS + "*Include, input=absent.inp\n", "absent.inp, which is included"),
    ],
    ids=["type", "generated", "cut short", "include"],
)
def test_a_faulty_abaqus_file(folder, text, message):
    with pytest.raises(enp.InputError, match=message):
        solved(write(folder / "cell.inp", text))


def test_axisymmetric_elements_get_a_warning(folder):
    result = solved(write(folder / "cell.inp", CELLS.replace("CPS4", "DCAX4") + SURFACES))
    assert "solved as a plane section" in result.warnings[0]


def test_groups_of_nodes_name_boundaries_in_a_med_file(folder):
    mesh = meshio.Mesh(
        POINTS, {"quad": QUADS}, {"point_tags": np.array([1, 1, 3, 0, 0, 0, 2, 2, 2])}
    )
    mesh.point_tags = {1: ["cathode"], 2: ["bulk"], 3: ["corner", "cathode"]}
    with first_rank() as is_first:
        if is_first:
            mesh.write(folder / "cell.med")
    assert cathode_area(folder / "cell.med") == TWO


@pytest.mark.thorough
def test_prisms_of_15_nodes_in_a_med_file(folder):
    """One, with the nodes on its edges in the order of MED's manual."""
    corners = np.array([[0, 0, 0], [0, 2, 0], [2, 0, 0], [0, 0, 1], [0, 2, 1], [2, 0, 1]], float)
    edges = [[0, 1], [1, 2], [2, 0], [3, 4], [4, 5], [5, 3], [0, 3], [1, 4], [2, 5]]
    points = np.vstack([corners, corners[edges].mean(axis=1)])
    cells = [("wedge", [range(6)]), ("triangle", [[0, 1, 2], [3, 4, 5]])]
    mesh = meshio.Mesh(points, cells, cell_data={"cell_tags": [np.array([0]), np.array([-1, -2])]})
    mesh.cell_tags = {-1: ["cathode"], -2: ["bulk"]}
    with first_rank() as is_first:
        if is_first:
            mesh.write(folder / "cell.med")
            with h5py.File(folder / "cell.med", "r+") as file:
                (step,) = file["ENS_MAA/mesh"].values()
                del step["MAI/PE6"]
                step.create_dataset("MAI/P15/NOD", data=np.arange(1, 16)).attrs["NBR"] = 1
    assert cathode_area(folder / "cell.med") == TWO


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("cell.msh", '(0 "a comment")\n(2 2)\n', "Fluent.*Export it from Ansys as Nastran"),
        ("cell.mphtxt", "# Created by COMSOL\n", "COMSOL.*save it as a NASTRAN file"),
        ("cell.vtu", "<VTKFile><PolyData/></VTKFile>", "could not be read"),
        ("cell.xdmf", "<Xdmf><Domain/></Xdmf>", "could not be read"),
    ],
)
def test_a_whole_file_is_never_called_damaged(folder, name, text, message):
    with pytest.raises(enp.InputError, match=message) as caught:
        solved(write(folder / name, text))
    assert "damaged" not in str(caught.value) and "truncated" not in str(caught.value)


def written(path, points, kind, cells, tags=None):
    with first_rank() as is_first:
        if is_first:
            data = {} if tags is None else {"marks": [np.array(tags)]}
            meshio.Mesh(points, {kind: cells}, cell_data=data).write(path)
    return path


@pytest.mark.parametrize("suffix", [".xdmf", ".vtu"])
@pytest.mark.parametrize("kept", [[4, 8, 0, 6, 2, 7, 1, 3, 5], [8, 7, 6, 2, 1, 0]], ids=str)
def test_facets_that_number_the_nodes_differently(folder, suffix, kept):
    cells = written(folder / f"cells{suffix}", POINTS, "quad", QUADS)
    lines = np.vectorize(kept.index)(LINES)
    facets = written(folder / f"facets{suffix}", POINTS[kept], "line", lines, [1, 1, 2, 2])
    assert cathode_area(cells, facet_file=facets, names=NAMES) == TWO
    others = written(folder / f"others{suffix}", 1.1 * POINTS[kept], "line", lines, [1, 1, 2, 2])
    with pytest.raises(enp.InputError, match="have nodes where"):
        solved(cells, facet_file=others, names=NAMES)


def test_tags_that_dolfinx_wrote_with_a_mesh_of_their_own(folder):
    path = write(folder / "cell.inp", CELLS + SURFACES)
    domain = prepare(silver(enp.MeshFile(path)), MPI.COMM_WORLD).coarse
    with io.XDMFFile(MPI.COMM_WORLD, folder / "facets.xdmf", "w") as file:
        file.write_mesh(domain.mesh)
        file.write_meshtags(domain.facet_tags, domain.mesh.geometry)
    cells = written(folder / "cells.xdmf", POINTS[::-1], "quad", 8 - QUADS)
    assert cathode_area(cells, facet_file=folder / "facets.xdmf", names=domain.tags) == TWO


def grid(cells, points=POINTS):
    def item(values):
        text = " ".join(map(str, values.ravel()))
        return f'<DataItem Dimensions="{len(values)} {values.shape[1]}">{text}</DataItem>'

    topology = f'<Topology TopologyType="Quadrilateral">{item(cells)}</Topology>'
    return f'<Grid>{topology}<Geometry GeometryType="XY">{item(points)}</Geometry></Grid>'


@pytest.mark.parametrize(
    ("kind", "second", "is_refused"),
    [
        ("Spatial", grid(QUADS[:2], POINTS + 2), True),
        ("Spatial", grid(QUADS[2:]), True),
        (None, grid(QUADS[2:]), True),
        ("Temporal", grid(QUADS[:2], POINTS + 2), False),
    ],
    ids=["own nodes", "same nodes", "no collection", "steps in time"],
)
def test_a_collection_of_grids_is_refused(folder, kind, second, is_refused):
    grids = grid(QUADS[:2]) + second
    grids = f'<Grid GridType="Collection" CollectionType="{kind}">{grids}</Grid>' if kind else grids
    path = write(folder / "two.xdmf", f"<Xdmf><Domain>{grids}</Domain></Xdmf>")
    case = silver(enp.MeshFile(path, unit="mm"), boundaries=())
    if is_refused:
        with pytest.raises(enp.InputError, match="collection of several grids"):
            prepare(case, MPI.COMM_WORLD)
    else:
        assert prepare(case, MPI.COMM_WORLD).coarse.cell_count == 2
