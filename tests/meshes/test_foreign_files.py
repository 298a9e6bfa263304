"""Meshes as other programs write them. The reference is the limiting current of a slab."""

import h5py
import meshio
import numpy as np
import pytest
from dolfinx import io
from helpers import write
from mesh_files import first_rank, rewritten
from mpi4py import MPI
from silver import cathode_area, silver, solved

import enp_dolfinx as enp
from enp_dolfinx.meshing.loading import load_mesh
from enp_dolfinx.meshing.mapping import facet_middles
from enp_dolfinx.meshing.readers.other_programs import read_foreign
from enp_dolfinx.studies.preparation.preparation import prepare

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
        case = silver(enp.MeshFile(path, unit="m"), boundaries=[enp.Wall("face")])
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
        (NODES + "*Element, type=CPS4\n" + rows(QUADS[:2] + 1), "truncated.* 3 of its nodes"),
        (f"*Part, name=Slab\n{CELLS}", "truncated: a .Part has no"),
        (CELLS + "*Element, type=CPS3\n1, 1, 2, 5\n", "more than one element has the number 1"),
        (CELLS + "*Node\n2, 7., 7.\n", "more than one node has the number 2"),
        (CELLS.replace("CPS4", "CPS3"), "element 1 does not have 3 nodes"),
        (CELLS.replace("*Node", "*Node, system=C"), "not in Cartesian"),
        ("*System\n1., 0., 0.\n" + CELLS, "system makes or moves"),
    ],
    ids=lambda value: "" if "\n" in value else value,
)
def test_a_faulty_abaqus_file(folder, text, message):
    with pytest.raises(enp.InputError, match=message):
        solved(write(folder / "cell.inp", text))


def test_a_union_of_abaqus_surfaces_keeps_the_order_of_the_file(folder):
    """Any other order would be that of hashes, which differ from one run to the next."""
    lines = [f"{element}, S{face}\n" for element in range(1, 5) for face in range(1, 5)]
    surfaces = {"listed": lines, "a": lines[:2], "b": lines[2:10], "c": lines[8:]}
    text = CELLS
    for name, surface_lines in surfaces.items():
        text += f"*Surface, name={name}\n{''.join(surface_lines)}"
    text += "*Surface, name=joined, combine=union\na, b, c\n"
    mesh = read_foreign(enp.MeshFile(write(folder / "cell.inp", text)))
    blocks_by_name = {group.names[0]: group.elements for group in mesh.groups}
    [(_, listed_facets)] = blocks_by_name["listed"]
    [(_, joined_facets)] = blocks_by_name["joined"]
    assert joined_facets.tolist() == listed_facets.tolist()


def test_axisymmetric_elements_need_an_axisymmetric_case(folder):
    path = write(folder / "cell.inp", CELLS.replace("CPS4", "DCAX4") + SURFACES)
    with pytest.raises(enp.InputError, match="Add `axisymmetric = true`"):
        solved(path)
    tagged = load_mesh(enp.MeshFile(path, axisymmetric=True), MPI.COMM_WORLD)
    assert tagged.frame.is_axisymmetric and not tagged.diagnostics


def universal_file(*elements):
    """Each element is the number of its type, and its nodes."""
    nodes = "".join(
        f"{n:10}{1:10}{1:10}{11:10}\n{x:25.16E}{y:25.16E}{0:25.16E}\n"
        for n, (x, y) in enumerate(POINTS, start=1)
    )
    cells = "".join(
        f"{n:10}{kind:10}{1:10}{1:10}{7:10}{len(own):10}\n{''.join(f'{k:10}' for k in own)}\n"
        for n, (kind, own) in enumerate(elements, start=1)
    )
    return f"    -1\n  2411\n{nodes}    -1\n    -1\n  2412\n{cells}    -1\n"


@pytest.mark.parametrize(
    ("last", "message"), [(46, "1 elements .* cannot be read"), (84, "axisymmetric = true")]
)
def test_a_universal_file_loses_no_cell(folder, last, message):
    text = universal_file(*((44, row) for row in QUADS[:3] + 1), (last, QUADS[3] + 1))
    with pytest.raises(enp.InputError, match=message):
        load_mesh(enp.MeshFile(write(folder / "cell.unv", text)), MPI.COMM_WORLD)


@pytest.mark.parametrize("member_count", [-1, -4])
def test_a_universal_file_with_a_negative_count_of_members_is_refused(folder, member_count):
    header = "".join(f"{number:10}" for number in (1, 0, 0, 0, 0, 0, 0, member_count))
    group = f"    -1\n  2467\n{header}\ncathode\n    -1\n"
    text = universal_file(*((44, row) for row in QUADS + 1)) + group
    with pytest.raises(enp.InputError, match=r"cell\.unv .*group 'cathode' is damaged"):
        load_mesh(enp.MeshFile(write(folder / "cell.unv", text)), MPI.COMM_WORLD)


def vtu_piece(cells, types):
    def array(name, values, kind="Int64", width=1):
        text = " ".join(map(str, np.ravel(values)))
        about = f'type="{kind}" Name="{name}" NumberOfComponents="{width}" format="ascii"'
        return f"<DataArray {about}>{text}</DataArray>"

    points = array("Points", np.pad(POINTS, [(0, 0), (0, 1)]), "Float64", 3)
    ends = 4 * np.arange(1, len(cells) + 1)
    listed = array("connectivity", cells) + array("offsets", ends) + array("types", types)
    counts = f'NumberOfPoints="9" NumberOfCells="{len(cells)}"'
    return f"<Piece {counts}><Points>{points}</Points><Cells>{listed}</Cells></Piece>"


def vtu(*pieces):
    grid = f"<UnstructuredGrid>{''.join(pieces)}</UnstructuredGrid>"
    return f'<VTKFile type="UnstructuredGrid" version="0.1">{grid}</VTKFile>'


ZONE = "ZONE N=3, E=1, F=FEPOINT, ET=TRIANGLE\n0 0\n1 0\n0 1\n1 2 3\n"


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("strip.vtu", vtu(vtu_piece(QUADS, [9, 9, 9, 6])), "some cells .*type 6"),
        ("two.vtu", vtu(vtu_piece(QUADS[:2], [9, 9]), vtu_piece(QUADS[2:], [9, 9])), "2 pieces"),
        ("two.dat", f'VARIABLES = "X", "Y"\n{ZONE}{ZONE}', "2 pieces or zones"),
    ],
    ids=["unknown type", "pieces", "zones"],
)
def test_a_file_of_which_meshio_would_skip_cells(folder, name, text, message):
    with pytest.raises(enp.InputError, match=message):
        load_mesh(enp.MeshFile(write(folder / name, text)), MPI.COMM_WORLD)


@pytest.mark.parametrize("suffix", [".su2", ".dat", ".mdpa", ".obj", ".post", ".ply", ".mesh"])
@pytest.mark.parametrize("kept", [0.05, 0.3, 0.8])
def test_a_file_that_ends_early_at_the_end_of_a_line(folder, suffix, kept):
    points = np.array([(x, y, 0) for x in range(30) for y in range(2)], float)
    strip = np.arange(58)[:, None] + np.arange(3)
    path = written(folder / f"cell{suffix}", points[:, : 2 + (suffix != ".su2")], "triangle", strip)
    assert len(read_foreign(enp.MeshFile(path)).cells[0][1]) == 58
    MPI.COMM_WORLD.barrier()
    rewritten(path, lambda whole: whole[: whole.rfind(b"\n", 0, int(kept * len(whole))) + 1])
    with pytest.raises(enp.InputError, match=r"truncated|could not be read"):
        read_foreign(enp.MeshFile(path))


def test_a_med_file_in_cylindrical_coordinates(folder):
    path = written(folder / "cell.med", POINTS, "quad", QUADS)
    with first_rank() as is_first:
        if is_first:
            with h5py.File(path, "r+") as file:
                file["ENS_MAA/mesh"].attrs["REP"] = 1
    with pytest.raises(enp.InputError, match="cylindrical"):
        load_mesh(enp.MeshFile(path), MPI.COMM_WORLD)


def test_a_file_of_facets_is_read_by_its_own_reader(folder):
    """The instance moves the facets to the cells."""
    facets = f"*Part, name=P\n*Node\n{rows(POINTS - [5, 0])}"
    facets += f"*Element, type=T2D2, elset=cathode\n{rows(LINES[:2] + 1)}"
    facets += f"*Element, type=T2D2, elset=bulk\n{rows(LINES[2:] + 1, 3)}*End Part\n"
    facets += "*Instance, name=I, part=P\n5., 0.\n*End Instance\n"
    cells = written(folder / "cells.vtu", POINTS, "quad", QUADS)
    assert cathode_area(cells, facet_file=write(folder / "facets.inp", facets)) == TWO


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


@pytest.mark.parametrize("elements", ["cells", "facets"])
def test_the_refusal_of_several_arrays_says_what_has_them(folder, elements):
    arrays = {"material": [np.array([1, 1, 2, 2])], "zone": [np.array([1, 2, 1, 2])]}
    meshes = {
        "cells": meshio.Mesh(POINTS, {"quad": QUADS}),
        "facets": meshio.Mesh(POINTS, {"line": LINES}),
    }
    meshes[elements].cell_data = arrays
    with first_rank() as is_first:
        if is_first:
            for name, mesh in meshes.items():
                mesh.write(folder / f"{name}.xdmf")
    source = enp.MeshFile(folder / "cells.xdmf", facet_file=folder / "facets.xdmf")
    with pytest.raises(enp.InputError, match=f"the {elements} have several arrays.*material, zone"):
        load_mesh(source, MPI.COMM_WORLD, with_cells=True)


def test_tags_that_dolfinx_wrote_with_a_mesh_of_their_own(folder):
    path = write(folder / "cell.inp", CELLS + SURFACES)
    domain = prepare(silver(enp.MeshFile(path, unit="m")), MPI.COMM_WORLD).coarse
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
