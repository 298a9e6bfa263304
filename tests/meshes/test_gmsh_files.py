"""What gmsh can do to a mesh, or to us. The reference is the limiting current of a slab."""

import gmsh
import numpy as np
import pytest
from helpers import write
from mesh_files import rewritten, saved_by_gmsh
from mpi4py import MPI
from silver import cathode_area, silver, solved

import enp_dolfinx as enp
from enp_dolfinx.meshing.loading import load_mesh
from enp_dolfinx.studies.preparation.preparation import prepare

pytestmark = pytest.mark.parallel

SQUARE = """SetFactory("OpenCASCADE"); Rectangle(1) = {0, 0, 0, 1, 1}; MeshSize{:} = 0.25;
Physical Curve("cathode") = {1}; Physical Curve("bulk") = {3}; Physical Surface("liquid") = {1};
"""
CUBE = """SetFactory("OpenCASCADE"); Box(1) = {0, 0, 0, 1, 1, 1}; MeshSize{:} = 0.6;
Physical Surface("cathode", 7) = {3}; Physical Surface("bulk", 8) = {4}; Physical Volume(9) = {1};
"""
BRICKS = "Transfinite Curve{:} = 3; Transfinite Surface{:}; Recombine Surface{:};"
ONE = pytest.approx(1, rel=2e-4)


def checked(path, **keys):
    return prepare(silver(enp.MeshFile(path, **keys)), MPI.COMM_WORLD)


@pytest.mark.parametrize(
    ("factor", "keys"), [(1e-3, {"unit": "m"}), (1e-3, {"unit": "mm"}), (10, {})], ids=str
)
def test_a_scaling_factor_counts_once_and_states_the_unit(folder, factor, keys):
    path = write(folder / "cell.geo", f"{SQUARE} Mesh.ScalingFactor = {factor};")
    assert checked(path, **keys).extents == pytest.approx([factor, factor])


def test_a_scaling_factor_beside_another_unit_is_refused(folder):
    path = write(folder / "cell.geo", f"{SQUARE} Mesh.ScalingFactor = 2;")
    with pytest.raises(enp.InputError, match=r"mesh.unit: .*0\.001 m, 2 m or 0\.002 m"):
        checked(path, unit="mm")


@pytest.mark.parametrize(
    "options",
    [
        {"MshFileVersion": 2.2},
        {"MshFileVersion": 2.2, "Binary": 1, "PartitionCreateGhostCells": 1},
        {},
        {"Binary": 1, "PartitionCreateGhostCells": 1},
        {"PartitionCreateTopology": 0},
    ],
    ids=str,
)
@pytest.mark.parametrize("script", [SQUARE, CUBE], ids=["2D", "3D"])
def test_a_partitioned_file_is_the_whole_mesh(folder, script, options):
    whole = checked(saved_by_gmsh(folder / "whole.msh", script), unit="mm").coarse.cell_count
    path = saved_by_gmsh(folder / "cell.msh", script, lambda mesh: mesh.partition(3), **options)
    result = solved(path)
    assert (result.summary()["cells"], result.warnings) == (whole, ())
    assert not {"cells-left-out", "cells-converted"} & {each.kind for each in result.diagnostics}
    assert cathode_area(path) == ONE


@pytest.mark.parametrize("version", [2.2, 4.1])
def test_one_part_of_a_partitioned_mesh_is_refused(folder, version):
    options = {"MshFileVersion": version, "PartitionSplitMeshFiles": 1}
    saved_by_gmsh(folder / "cell.msh", SQUARE, lambda mesh: mesh.partition(2), **options)
    for part in (1, 2):
        with pytest.raises(enp.InputError, match="only one part"):
            checked(folder / f"cell_{part}.msh")


def test_a_geo_file_may_partition_its_mesh(folder):
    assert cathode_area(write(folder / "cell.geo", SQUARE + "Mesh 2; PartitionMesh 2;")) == ONE


@pytest.mark.thorough
@pytest.mark.parametrize("incomplete", [0, 1])
def test_hexahedra_of_order_3(folder, incomplete):
    options = {"ElementOrder": 3, "SecondOrderIncomplete": incomplete}
    path = saved_by_gmsh(folder / "cell.msh", CUBE + BRICKS + "Transfinite Volume{1};", **options)
    assert cathode_area(path) == ONE
    solved(path).save(folder / "out", plots=False)
    assert enp.load_result(folder / "out").mesh.geometry.cmaps[0].degree == 3


@pytest.mark.parametrize(
    "include",
    [
        'f = "square.geo"; Include StrCat(CurrentDirectory, f);',
        'Include Sprintf("part%g.geo", 1);',
        'Include "..\\cell\\square.geo";',
        'Merge "square.geo"; Exit;',
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_a_geo_file_from_windows_finds_what_it_includes(folder, include, encoding):
    if MPI.COMM_WORLD.rank == 0:
        (folder / "cell").mkdir()
    write(folder / "cell" / "part1.geo", SQUARE)
    for name, text in (("square", SQUARE), ("main", f"// größer\n{include}\n")):
        path = write(folder / "cell" / f"{name}.geo", text)
        rewritten(path, lambda content: content.decode().replace("\n", "\r\n").encode(encoding))
    assert checked(path, unit="mm").extents == pytest.approx([1e-3, 1e-3])


def test_a_users_open_session_and_ours_leave_each_other_alone(folder):
    geo = write(folder / "cell.geo", f"side = 1; Mesh.Algorithm = 5; Mesh.Smoothing = 7; {SQUARE}")
    msh = saved_by_gmsh(folder / "saved.msh", SQUARE)
    sources = [enp.MeshFile(path, unit="mm") for path in (geo, msh)]
    sources.append(enp.BoxMesh(size=[1, 1], cells=[3, 2]))

    def shapes():
        cases = (silver(source, boundaries=()) for source in sources)
        made = (prepare(case, MPI.COMM_WORLD).coarse for case in cases)
        return [
            (d.cell_count, d.mesh.topology.cell_name(), d.mesh.geometry.cmaps[0].degree)
            for d in made
        ]

    alone, mine = shapes(), {"ElementOrder": 2, "RecombineAll": 1, "MeshSizeFactor": 0.5}
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    try:
        gmsh.model.add("mine")
        gmsh.parser.setNumber("side", [42])
        for name, value in mine.items():
            gmsh.option.setNumber(f"Mesh.{name}", value)
        assert shapes() == alone
        kept = mine | {"Algorithm": 6, "Smoothing": 1}
        assert {name: gmsh.option.getNumber(f"Mesh.{name}") for name in kept} == kept
        assert (gmsh.model.getCurrent(), list(gmsh.parser.getNumber("side"))) == ("mine", [42])
    finally:
        gmsh.finalize()


def test_a_script_that_ends_gmsh_does_not_end_the_job(folder):
    write(folder / "part1.geo", "Exit;\n")
    with pytest.raises(enp.InputError, match="gmsh quit"):
        checked(write(folder / "cell.geo", SQUARE + 'Include Sprintf("part%g.geo", 1);'))


@pytest.mark.parametrize("suffix", [".unv", ".inp"])
@pytest.mark.parametrize("script", [SQUARE, CUBE], ids=["2D", "3D"])
@pytest.mark.parametrize("of_nodes", [0, 1])
def test_what_gmsh_exports_with_names(folder, suffix, script, of_nodes):
    path = saved_by_gmsh(folder / f"cell{suffix}", script, SaveGroupsOfNodes=of_nodes)
    assert cathode_area(path) == ONE


@pytest.mark.parametrize("layout", [0, 1, 2], ids=["free", "small", "long"])
def test_nastran_has_numbers_for_names(folder, layout):
    path = saved_by_gmsh(folder / "cell.bdf", CUBE, BdfFieldFormat=layout, SaveElementTagType=2)
    assert cathode_area(path, names={"cathode": 7, "bulk": 8}) == ONE
    rewritten(path, lambda content: content[: content.rindex(b"CTETRA")])
    with pytest.raises(enp.InputError, match="may be truncated"):
        load_mesh(enp.MeshFile(path), MPI.COMM_WORLD)


@pytest.mark.parametrize("suffix", [".unv", ".inp", ".vtk"])
@pytest.mark.parametrize("recombine", ["", "Recombine Surface{1};"], ids=["prisms", "bricks"])
def test_curved_cells_keep_their_shape_in_other_formats(folder, suffix, recombine):
    """A cylinder. With a node out of place, its volume would not be that of gmsh's own file."""
    script = f"""SetFactory("OpenCASCADE"); Disk(1) = {{0, 0, 0, 1}}; {recombine}
    Mesh.MeshSizeMax = 0.6; Extrude {{0, 0, 1}} {{ Surface{{1}}; Layers{{2}}; Recombine; }}"""

    def nodes(name):
        path = saved_by_gmsh(folder / name, script, ElementOrder=2, SecondOrderIncomplete=1)
        mesh = prepare(
            silver(enp.MeshFile(path, unit="m"), boundaries=()), MPI.COMM_SELF
        ).coarse.mesh
        radii = np.hypot(*mesh.geometry.x[:, :2].T)
        return np.sum(radii > 1 - 1e-6), radii.max(), mesh.geometry.cmaps[0].degree

    assert nodes(f"cell{suffix}") == pytest.approx(nodes("cell.msh"), rel=1e-6)


def test_a_forgotten_unit_is_refused_and_a_stated_one_is_trusted(folder):
    path = write(folder / "cell.geo", SQUARE)
    with pytest.raises(enp.InputError, match=r"mesh.unit: .*1 x 1 m, which is large"):
        checked(path)
    assert checked(path, unit="km").extents == pytest.approx([1e3, 1e3])


@pytest.mark.parametrize(
    ("type_number", "node_count"),
    [(90, 40), (111, 24), (91, 75)],
    ids=["order 3", "order 3, incomplete", "order 4"],
)
def test_prisms_beyond_order_2_are_refused(folder, type_number, node_count):
    """gmsh aborts when it makes such prisms, so the file is written by hand."""
    numbers = [str(number) for number in range(1, node_count + 1)]
    points = np.random.default_rng(0).random((node_count, 3))
    lines = [
        "$MeshFormat\n4.1 0 8\n$EndMeshFormat",
        f"$Nodes\n1 {node_count} 1 {node_count}\n3 1 0 {node_count}",
        *numbers,
        *(f"{x} {y} {z}" for x, y, z in points),
        "$EndNodes",
        f"$Elements\n1 1 1 1\n3 1 {type_number} 1\n1 {' '.join(numbers)}\n$EndElements",
    ]
    path = write(folder / "prism.msh", "\n".join(lines))
    with pytest.raises(enp.InputError, match=r"prisms of order 3 or more.*Mesh\.ElementOrder = 2"):
        load_mesh(enp.MeshFile(path), MPI.COMM_WORLD)
