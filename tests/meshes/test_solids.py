"""A case chooses among the solids of a CAD file, and none is merged, dropped or walled off in
silence. Volumes are those of boxes, and currents follow from Ohm's law."""

import dataclasses
import re

import pytest
from cad_files import assembly, boxes
from drawn import CONDUCTIVITY, electrode, face_boxes, meshed, resistor, said, volume
from first_drawings import exported
from helpers import run_enp, write
from mesh_files import rewritten
from mpi4py import MPI

import enp_dolfinx as enp
from enp_dolfinx.casefile.reader import read_case
from enp_dolfinx.casefile.writer import describe_case
from enp_dolfinx.meshing.cad.choosing import choose_solids
from enp_dolfinx.meshing.cad.preview import preview
from enp_dolfinx.model.meshes import MeshRequest
from enp_dolfinx.studies.preparation.preparation import prepare

COMM = MPI.COMM_WORLD
GASKET = 'Dichtung 1/16" & Öl'


def cell_assembly(path, **options):
    """Along x: two like halves of 4 mm of channel and 5 of felt, with 2 mm of membrane between."""
    draw = boxes(
        *((0, 0, 0, 1, 10, 10), (1, 0, 0, 3, 10, 10), (0, 0, 0, 5, 10, 10)),
        *((0, 0, 0, 5, 2, 10), (0, 0, 0, 2, 10, 10)),
    )
    parts = {"Channel": {0: "", 1: "Duct"}, "Felt": {2: ""}, GASKET: {3: ""}, "Membrane": {4: ""}}
    half = [("1", "Channel", (0, 0, 0)), ("Felt:1", "Felt", (4, 0, 0)), ("3", GASKET, (4, 10, 0))]
    whole = [
        ("left", "Half", (0, 0, 0)),
        ("", "Membrane", (9, 0, 0)),
        ("right", "Half", (11, 0, 0)),
    ]
    return assembly(path, draw, parts, {"Half": half, "Cell": whole}, **options)


@pytest.fixture(scope="module")
def cell(tmp_path_factory):
    return cell_assembly(tmp_path_factory.mktemp("cad") / "cell.step", cell_size="10 mm")


@pytest.fixture(scope="module")
def listed(cell, tmp_path_factory):
    return preview(cell, tmp_path_factory.mktemp("scratch")).solids


def choosing(source, solids):
    return dataclasses.replace(source, solids=solids)


def test_with_no_choice_the_solids_are_listed(cell):
    with pytest.raises(enp.InputError, match="has 9 solids") as caught:
        meshed(cell, felt="Felt")
    rows = [
        re.split(" {3,}", line) for line in str(caught.value).splitlines() if line[:1].isdigit()
    ]
    half = ["Half/Channel", "Half/Channel/Duct", "Half/Felt", f"Half/{GASKET}"]
    names = [*(f"left/{name}" for name in half), "Membrane", *(f"right/{name}" for name in half)]
    assert [row[1] for row in rows] == names
    assert rows[7] == ["8", "right/Half/Felt", "5e-07", "0.015 to 0.02", "0 to 0.01", "0 to 0.01"]


@pytest.mark.parametrize(
    ("solids", "expected"),
    [
        ("all", {*range(1, 10)}),
        ([1, "felt"], {1, 3, 8}),  # each instance
        ("Channel", {1, 2, 6, 7}),  # each body of a part
        (["Duct", GASKET], {2, 4, 7, 9}),
        ("right", {6, 7, 8, 9}),  # all that is in an assembly
        (["left/Felt", "5"], {3, 5}),
    ],
    ids=str,
)
def test_solids_are_chosen_by_number_and_by_name(cell, listed, solids, expected):
    assert choose_solids(listed, choosing(cell, solids)).keys() == expected


def test_regions_add_their_solids_and_faces_keep_their_numbers(cell):
    wet = meshed(choosing(cell, "Channel"), felt="Felt", membrane=[5])
    volumes = [volume(wet, region) for region in (None, "felt", "membrane")]
    assert volumes == pytest.approx([2000, 1000, 200])
    assert f"Left out: 4 (left/Half/{GASKET}), 9 (" in said(wet)["solids"]
    whole = meshed(cell, left="left", others=["right", "Membrane"])  # these name them all
    assert face_boxes(wet).items() < face_boxes(whole).items()


@pytest.mark.parametrize(
    ("solids", "regions", "message"),
    [
        ([10], {}, "no solid 10: the last is 9"),
        ("Felts", {}, "Did you mean 'Felt'"),
        ([1], {"a": ["Carbon"]}, "in regions.a.solids, no solid is called 'Carbon'"),
        ([1], {"a": ["Felt"], "b": ["left"]}, r"'a' and 'b' both take 3 \(left/Half/Felt\)"),
    ],
)
def test_a_wrong_choice_is_named(cell, listed, solids, regions, message):
    with pytest.raises(enp.InputError, match=message):
        choose_solids(listed, MeshRequest.of(choosing(cell, solids), regions, None))


def test_the_keys_are_checked_and_stored(tmp_path):
    felt = enp.Porous("felt", porosity=0.5, solids=["Felt", 2])
    case = resistor(enp.MeshFile(tmp_path / "a.step", solids="all"), regions=[felt])
    again = read_case(describe_case(case), tmp_path)
    assert (again.mesh.solids, again.regions[0].solids) == ("all", ("Felt", 2))
    for wrong in ([], [0], [1.5], [True]):
        with pytest.raises(enp.InputError, match="solids"):
            enp.MeshFile("a.step", solids=wrong)
    with pytest.raises(enp.InputError, match="only a CAD file"):
        enp.MeshFile("a.msh", solids=[1])
    with pytest.raises(enp.InputError, match=r"regions\.felt\.solids: only a CAD file"):
        prepare(resistor(enp.BoxMesh(size=[0.02], cells=[2]), regions=[felt]), COMM)
    with pytest.raises(enp.InputError, match="not both"):
        dataclasses.replace(felt, where="x < 1")


def test_parts_that_fill_the_same_box_keep_their_own_names(tmp_path):
    def draw(occ):
        occ.cut([(3, occ.addBox(0, 0, 0, 2, 2, 1))], [(3, occ.addCylinder(1, 1, 0, 0, 0, 1, 1))])
        occ.addCylinder(1, 1, 0, 0, 0, 1, 1)

    parts = {"Corners": dict.fromkeys(range(4), ""), "Disk": {4: ""}}
    components = [("", name, (0, 0, 0)) for name in parts]
    source = assembly(tmp_path / "a.step", draw, parts, {"Disk": components})
    assert choose_solids(preview(source, tmp_path).solids, choosing(source, "Disk")).keys() == {5}


def test_the_groups_of_an_iges_file_name_its_solids(tmp_path):
    def labelled(content):
        lines, labels = content.decode().splitlines(keepends=True), iter(["CELL", "BATH", "FELT"])
        for index, line in enumerate(lines):
            if line.startswith("     402") and line[72] == "D" and int(line[73:]) % 2 == 0:
                lines[index] = f"{line[:56]}{next(labels):>8}{line[64:]}"
        return "".join(lines).encode()

    source = exported(tmp_path / "a.iges", boxes((0, 0, 0, 1, 1, 1), (1, 0, 0, 2, 1, 1)))
    rewritten(source.file, labelled)
    arrays = meshed(source, bath="bath", felt="FELT")
    assert [volume(arrays, "bath"), volume(arrays, "felt")] == pytest.approx([1, 2])


def test_a_flat_drawing_has_faces_to_choose_from(tmp_path):
    def draw(occ):
        for x, width in ((0, 1), (1, 2), (3, 4)):
            occ.addRectangle(x, 0, 0, width, 1)

    source = exported(tmp_path / "a.step", draw)
    with pytest.raises(enp.InputError, match=r"(?s)has 3 faces.*Area \(m\^2\)"):
        meshed(source)
    arrays = meshed(choosing(source, [1]), felt=[2])
    assert [volume(arrays), volume(arrays, "felt")] == pytest.approx([3, 2])


@pytest.mark.parametrize("suffix", ["step", "iges"])
def test_an_overlap_is_told_or_refused(tmp_path, suffix):
    draw = boxes((0, 0, 0, 4, 2, 1), (1, 0, 0, 1, 1, 1), (3, 0, 0, 2, 1, 1))
    source = exported(tmp_path / f"a.{suffix}", draw, cell_size="2 mm")
    both = meshed(choosing(source, [1, 3]))
    assert volume(both) == pytest.approx(9)
    within, across = (str(each) for each in both.diagnostics if each.kind == "solids-overlap")
    assert "although 2 is left out" in within
    assert "by 1e-09 m^3, around (x, y, z) = (0.0035, 0.0005, 0.0005) m. That counts once" in across
    inner = meshed(choosing(source, [1]), felt=[2])
    assert [volume(inner), volume(inner, "felt")] == pytest.approx([8, 1])
    assert "solid-within-solid" in said(inner)
    with pytest.raises(enp.InputError, match=r"overlap by 1e-09 m\^3.*different regions"):
        meshed(choosing(source, [1]), felt=[3])


def test_a_closed_shell_is_a_solid_and_an_open_one_is_not_lost_in_silence(tmp_path):
    def draw(occ, missing=0):
        boxes((0, 0, 0, 1, 1, 1), (1, 0, 0, 2, 1, 1))(occ)
        occ.remove([(3, 2), *[(2, 12)] * missing])

    closed = meshed(exported(tmp_path / "a.step", draw, solids="all"))
    assert volume(closed) == pytest.approx(3) and "shells-filled" in said(closed)
    source = exported(tmp_path / "b.step", lambda occ: draw(occ, missing=1))
    for solids in (None, "all"):
        with pytest.raises(enp.InputError, match=r"5 face\(s\) enclose no solid"):
            meshed(choosing(source, solids))
    assert "surfaces-left-out" in said(meshed(choosing(source, [1])))


@pytest.mark.parametrize(
    ("record", "message"),
    [
        ("DOCUMENT_FILE('felt.stp','','',#1,'',$)", "keeps parts in other files, such as felt.stp"),
        ("MANIFOLD_SOLID_BREP('',$)", "Only 1 of its 2 solids can be read"),
    ],
)
def test_a_part_that_cannot_be_read_is_refused(tmp_path, record, message):
    source = exported(tmp_path / "a.step", boxes((0, 0, 0, 1, 1, 1)))
    rewritten(source.file, lambda text: text.replace(b"DATA;", f"DATA;#9999={record};".encode()))
    with pytest.raises(enp.InputError, match=message):
        meshed(source)


def with_gap(width, dimension=3):
    """A cell of 20 mm, half of whose section is cut at x = 10 mm."""
    rows = [(0, 0, 10, 10), (10, 0, 10, 5), (10 + width, 5, 10 - width, 5)]
    if dimension == 2:
        return lambda occ: [occ.addRectangle(x, y, 0, dx, dy) for x, y, dx, dy in rows]
    return boxes(*((x, y, 0, dx, dy, 10) for x, y, dx, dy in rows))


@pytest.mark.parametrize(("width", "dimension"), [(1e-4, 3), (-1e-4, 3), (1e-4, 2)])
def test_a_hairline_within_rounding_is_closed(tmp_path, width, dimension):
    arrays = meshed(exported(tmp_path / "a.step", with_gap(width, dimension), solids="all"))
    middle = [box for box in face_boxes(arrays).values() if abs(box[1][0] - box[0][0]) < 1e-3]
    assert len(middle) == 3 + 2  # at the ends, and each of those that the solids share once
    kind = "a gap" if width > 0 else "an overlap"
    assert f"{kind} of 1e-07 m at (x, y, z) = (0.01, 0.0075" in said(arrays)["hairline-closed"]


@pytest.mark.parallel
def test_a_wider_hairline_is_refused_unless_it_is_named(folder):
    source = exported(folder / "a.step", with_gap(0.01, dimension=2), solids="all")
    with pytest.raises(enp.InputError, match=r"gap of 1e-05 m at .*0\.01, 0\.0075") as caught:
        prepare(resistor(source), COMM)
    faces = list(map(int, re.search(r"faces = \[(.*)\]", str(caught.value))[1].split(",")))
    for place in ({"faces": faces}, {"where": "0.01 <= x <= 0.01001 and 0.005 <= y <= 0.01"}):
        assert (
            "film" in prepare(resistor(source, 0.02, enp.Wall("film", **place)), COMM).coarse.tags
        )


def test_a_film_that_is_left_out_is_no_gap(tmp_path):
    def draw(occ):
        with_gap(0.01, dimension=2)(occ)
        occ.addRectangle(10, 5, 0, 0.01, 5)

    assert meshed(exported(tmp_path / "a.step", draw, solids=[1, 2, 3])).gaps == ()


@pytest.mark.thorough
@pytest.mark.parallel
def test_a_hairline_within_one_solid_is_refused(folder):
    def draw(occ):
        occ.cut([(3, occ.addBox(0, 0, 0, 20, 10, 10))], [(3, occ.addBox(10, 5, 0, 5e-4, 5, 10))])

    with pytest.raises(enp.InputError, match=r"crack at \(x, y, z\) = \(0\.01, "):
        prepare(resistor(exported(folder / "a.step", draw)), COMM)


APART = """SetFactory("OpenCASCADE");
Rectangle(1) = {0, 0, 0, 9, 4}; Rectangle(2) = {11, 0, 0, 9, 4}; Mesh.MeshSizeMin = 4;"""
ENDS = {"a": "x <= 0", "b": "0.009 <= x <= 0.009", "c": "0.011 <= x <= 0.011", "d": "x >= 0.02"}


@pytest.mark.parallel
@pytest.mark.parametrize(
    ("potentials", "is_split"),
    [
        ({"a": 0, "d": 1}, True),
        ({"a": 0, "b": 0, "c": 1, "d": 1}, True),
        ({"a": 0, "b": 1, "c": 0, "d": 0}, False),  # two cells, of which one is at rest
    ],
    ids=str,
)
def test_electrodes_that_no_electrolyte_joins_are_refused(folder, potentials, is_split):
    electrodes = [electrode(name, value, where=ENDS[name]) for name, value in potentials.items()]
    mesh = enp.MeshFile(write(folder / "a.geo", APART), unit="mm")
    case = resistor(mesh, boundaries=electrodes)
    if is_split:
        with pytest.raises(enp.InputError, match=r"no electrolyte joins 'a'.*x from 0 to 0\.009,"):
            prepare(case, COMM)
    else:
        assert prepare(case, COMM).coarse.tags.keys() == potentials.keys()


@pytest.mark.parallel
def test_cells_outside_the_groups_are_not_lost_where_those_only_mark_regions(folder):
    script = APART + 'Physical Surface("felt") = {1};'
    mesh = enp.MeshFile(write(folder / "a.geo", script), unit="mm")
    with pytest.raises(enp.InputError, match=r"only for the regions.*x from 0\.011 to 0\.02,"):
        prepare(resistor(mesh, regions=[enp.Porous("felt", porosity=0.5)]), COMM)


@pytest.mark.thorough
@pytest.mark.parallel
def test_an_assembly_with_regions_has_the_current_of_its_layers_in_series(folder):
    regions = [
        enp.Porous("felt", solids="Felt", porosity=0.5, tortuosity=1),
        enp.Porous("separator", solids="Membrane", porosity=0.1, tortuosity=1),
    ]
    source = cell_assembly(folder / "cell.step", solids="Channel")
    numerics = enp.Discretization(tolerance=0.01, degree=1)
    result = enp.solve(resistor(source, regions=regions, discretization=numerics))
    resistance = (8e-3 + 10e-3 / 0.5 + 2e-3 / 0.1) / (CONDUCTIVITY * 1e-4)
    assert result.electrodes["anode"].current == pytest.approx(1 / resistance, rel=1e-4)


CASE = """mesh = { file = "cell.step" }
electrolyte = { model = "well-stirred", conductivity = 1 }
reactions.metal = { electrons = 1, kinetics = "nernst" }
boundaries.a = { type = "electrode", reactions = ["metal"], potential = 1, faces = [1] }
"""


@pytest.mark.thorough
@pytest.mark.parametrize(("command", "ranks"), [("run", 1), ("check", 2)])
def test_the_command_refuses_with_a_list_and_a_picture(tmp_path, command, ranks):
    cell_assembly(tmp_path / "cell.step")
    finished = run_enp(command, write(tmp_path / "a.toml", CASE), cwd=tmp_path, ranks=ranks)
    assert finished.returncode == 2 and finished.stderr.count("right/Half/Felt") == 1
    assert "results/a/solids.png" in finished.stderr
    assert (tmp_path / "results/a/solids.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.thorough
def test_check_lists_the_solids_and_the_faces_of_a_choice(tmp_path):
    source = exported(tmp_path / "a.step", with_gap(0, dimension=2))
    finished = run_enp("check", source.file, "--set", "mesh.solids=[3]", cwd=tmp_path)
    solids, faces = finished.stdout.split("Length (m)")
    assert finished.returncode == 0 and "Area (m^2)" in solids
    listed = {int(line.split()[0]) for line in faces.splitlines() if line[:1].isdigit()}
    assert listed == face_boxes(meshed(choosing(source, [3]))).keys()
    assert {path.name for path in (tmp_path / "results/a").iterdir()} == {"solids.png", "faces.png"}
