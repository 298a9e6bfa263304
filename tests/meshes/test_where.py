"""The mesh follows the edge of each `where`, and each step of a field. Lengths, areas and volumes
are those of elementary geometry."""

import dataclasses
from math import log, pi, sin

import basix
import numpy as np
import pytest
from dolfinx import fem
from dolfinx import mesh as meshes
from first_drawings import CHANNEL, PER_CONDUCTANCE, cell, drawing, exported, working
from helpers import FARADAY
from hypothesis import given, settings
from hypothesis import strategies as st
from mesh_files import saved_by_gmsh
from mpi4py import MPI
from silver import LIMIT, silver

import enp_dolfinx as enp
from enp_dolfinx.meshing.whole import gather_whole_mesh
from enp_dolfinx.studies.messages import Messages
from enp_dolfinx.studies.preparation.mesh_source import read_mesh
from enp_dolfinx.studies.preparation.preparation import prepare

pytestmark = pytest.mark.parallel
COMM = MPI.COMM_WORLD
EVERYWHERE = enp.Reservoir("outside", where="x > -1", potential=0)
SQUARE = 'SetFactory("OpenCASCADE"); Rectangle(1) = {0, 0, 0, 1, 1}; MeshSize{:} = 0.25;\n'
QUADRILATERALS = "Mesh.RecombineAll = 1; Mesh.SubdivisionAlgorithm = 1;\n"


def box(dimension, cell_type=None, cells=5, **options):
    size = [1] * dimension
    return enp.BoxMesh(size=size, cells=[cells] * dimension, cell_type=cell_type, **options)


def sizes(whole, cells, corners):
    """Of the part of each cell that these corners of the reference cell span."""
    kind, count = basix.CellType[whole.cell_type], len(corners)
    if count == 1:
        return np.ones(len(cells))
    dimension = whole.dimension - (count < len(whole.topology[0]))
    points, weights = basix.make_quadrature(basix.cell.subentity_types(kind)[dimension][0], 6)
    origin, *others = basix.geometry(kind)[corners]
    axes = np.array(others)[[0, 1, 3][:dimension] if count == 8 else slice(dimension)] - origin
    slopes = whole.element.tabulate(1, origin + points @ axes)[1:, :, :, 0]
    tangents = np.einsum("ba,aqn,cnx->cqbx", axes, slopes, whole.nodes[whole.cells[cells]])
    return np.sqrt(np.abs(np.linalg.det(tangents @ tangents.swapaxes(2, 3)))) @ weights


class Laid:
    """A case on its mesh, with the size of each boundary and region by its name."""

    def __init__(self, mesh, *boundaries, regions=(), tolerance=None):
        case = cell(mesh, boundaries or [EVERYWHERE], tolerance, regions=regions)
        messages = Messages(COMM, is_quiet=True)
        tagged = read_mesh(case, COMM, messages, is_curved=bool(tolerance))
        placed = prepare(case, COMM, messages, tagged).placed
        self.is_cut, self.cell_type = placed.is_cut, placed.domain.mesh.topology.cell_name()
        self.said = [diagnostic.kind for diagnostic in messages.diagnostics]
        found = {}
        if whole := gather_whole_mesh(placed.domain):
            for name, tag in placed.domain.tags.items():
                own = (np.flatnonzero(tags == tag) for tags in whole.sides.T)
                pairs = zip(own, whole.topology[-2], strict=True)
                found[name] = sum(sizes(whole, *pair).sum() for pair in pairs)
            volumes = sizes(whole, np.arange(len(whole.cells)), whole.topology[-1][0])
            found |= {
                k: volumes[whole.regions == v].sum() for k, v in placed.domain.regions.items()
            }
            found["all"] = volumes.sum()
        self.sizes = COMM.bcast(found)


def porous(where, name="felt"):
    return enp.Porous(name, where=where, porosity=0.4, tortuosity=4)


def circle(radius, x=0.52, y=0.47):
    return f"(x - {x})^2 + (y - {y})^2 < {radius}^2"


@pytest.mark.parametrize("is_simplex", [False, True])
@pytest.mark.parametrize(
    ("dimension", "where", "expected"),
    [
        (2, "y <= 0 and 0.31 <= x <= 0.59", 0.28),
        (2, "y <= 0 and 0.2 < x < 0.8", 0.6),
        (2, "y < 1e-6 and abs(x - 0.333) < 0.0005", 0.001),
        (2, "not (y > 0 or x < 0.25) or x >= 1", 1.75),
        (2, "y <= 0 and sin(14*pi*x) > 0", 0.5),
        (3, "z < 1e-6 and max(abs(x - 0.45), 2*abs(y - 0.5)) < 0.14", 0.28 * 0.14),
        (3, "z <= 0 and 0.31 < x < 0.32 and (y - 0.515)^2 < 0.005^2", 1e-4),
    ],
)
def test_a_boundary_with_straight_edges(dimension, where, expected, is_simplex):
    kinds = {2: ("quadrilateral", "triangle"), 3: ("hexahedron", "tetrahedron")}
    kind = kinds[dimension][is_simplex]
    laid = Laid(box(dimension, kind), working(where=where))
    assert laid.sizes["working"] == pytest.approx(expected, rel=1e-9)
    assert laid.sizes["all"] == pytest.approx(1, rel=1e-12)
    assert (laid.cell_type, laid.said) == (kind, [])


@pytest.mark.parametrize(
    ("where", "expected"),
    [
        (f"z <= 0 and {circle(0.3)}", pi * 0.09),
        (f"z < 1e-9 and {circle(0.01)}", pi * 1e-4),
        ("z <= 0 and x + 2*y < 0.9", 0.9 * 0.45 / 2),
    ],
)
def test_any_shape_on_the_face_of_a_box(where, expected):
    laid = Laid(box(3), working(where=where))
    assert laid.sizes["working"] == pytest.approx(expected, rel=2e-4)
    assert laid.sizes["all"] == pytest.approx(1, rel=1e-12)
    assert laid.said == ["split-to-follow"]


@pytest.mark.parametrize(
    ("dimension", "where", "expected"),
    [
        (1, "0.44 < x < 0.465", 0.025),
        (1, "x < 1e-6", 1e-6),
        (2, "(x - 0.53)*(y - 0.27) > 0", 0.47 * 0.73 + 0.53 * 0.27),
        (2, "y < 0.23 + 0.41*x", 0.435),
        (2, circle(0.2, 0.4, 0.4), pi * 0.04),  # through four vertices
        (2, "exp(-((x - 0.52)^2 + (y - 0.47)^2)/1e-5) > 0.5", pi * 1e-5 * log(2)),
        (2, "y < sqrt(0.25 - x^2)", pi / 16),
        (2, f"0 < atan2(y - 0.47, x - 0.52) < 1 and {circle(0.3)}", 0.045),
        (3, "x + y + z < 0.9", 0.9**3 / 6),
        (3, "x^2 + y^2 + z^2 < 0.49", pi * 0.343 / 6),
    ],
)
def test_a_region_of_any_shape(dimension, where, expected):
    laid = Laid(box(dimension), regions=[porous(where)])
    assert laid.sizes["felt"] == pytest.approx(expected, rel=3e-4 if dimension == 3 else 1e-5)
    assert laid.sizes["all"] == pytest.approx(1, rel=1e-12)


@pytest.mark.thorough
@settings(max_examples=5)
@given(st.floats(0.3, 0.7), st.floats(0.3, 0.7), st.floats(0.003, 0.29), st.floats(0.01, 0.99))
def test_a_disk_beside_the_rest_of_a_slab(x, y, radius, edge):
    """The two regions share a curved edge, and an electrode ends anywhere on the slab."""
    disk = circle(radius, x, y)
    regions = [porous(disk), porous(f"y < 0.995 and not {disk}", "rest")]
    laid = Laid(box(2), working(where=f"y <= 0 and x < {edge}"), regions=regions)
    assert laid.sizes["felt"] == pytest.approx(pi * radius**2, rel=1e-4)
    assert laid.sizes["felt"] + laid.sizes["rest"] == pytest.approx(0.995, rel=1e-4)
    assert laid.sizes["working"] == pytest.approx(edge, rel=1e-4)


@pytest.mark.parametrize("extra", ["", QUADRILATERALS], ids=["triangles", "quadrilaterals"])
def test_a_saved_mesh_keeps_its_groups(folder, extra):
    script = SQUARE + extra + "Rectangle(2) = {1, 0, 0, 1, 1}; Coherence;"
    script += """Physical Surface("felt") = {2}; Physical Surface("liquid") = {1};
    Physical Curve("working") = Curve In BoundingBox{-0.1, -0.1, -1, 1.1, 0.1, 1};"""
    mesh = enp.MeshFile(saved_by_gmsh(folder / "cell.msh", script), unit="m")
    counter = enp.Reservoir("counter", where="y <= 0 and x > 1.03", potential=0)
    regions = [porous(None), porous("(x - 0.66)^2 + y^2 < 0.09", "bead")]
    found = Laid(mesh, working(), counter, regions=regions).sizes
    expected = {"working": 1, "counter": 0.97, "felt": 1, "bead": pi * 0.045, "all": 2}
    assert found == pytest.approx(expected, rel=1e-5)


@pytest.mark.thorough
def test_a_band_and_a_plug_in_a_pipe(folder):
    pipe = exported(folder / "pipe.step", lambda occ: occ.addCylinder(0, 0, 0, 0, 0, 2, 1))
    band = working(where="x^2 + y^2 >= 1e-6 and 0.3e-3 < z < 1e-3")
    inlet = enp.Reservoir("inlet", where="z < 1e-6", potential=0)
    found = Laid(pipe, band, inlet, regions=[porous("z > 1.5e-3")], tolerance=0.01).sizes
    expected = {"working": 1.4e-6, "inlet": 1e-6, "felt": 0.5e-9, "all": 2e-9}
    assert found == pytest.approx({k: pi * v for k, v in expected.items()}, rel=2e-4, abs=0)


@pytest.mark.parametrize("dimension", [2, 3])
@pytest.mark.parametrize("margin", [1e-9, 1e-6, 1e-3])
def test_a_margin_takes_whole_faces_and_leaves_the_mesh_alone(dimension, margin):
    floor = f"y < {margin} and x < 0.4 + {margin}"
    others = [
        enp.Reservoir("rest", where=f"y < {margin} and x > 0.4 - {margin}", potential=0),
        enp.Reservoir("end", where=f"x > 1 - {margin}", potential=0),
    ]
    regions = [porous(f"x < 0.6 + {margin}"), porous(f"x > 0.6 - {margin}", "paper")]
    laid = Laid(box(dimension), working(where=floor), *others, regions=regions)
    expected = {"working": 0.4, "rest": 0.6, "end": 1, "felt": 0.6, "paper": 0.4, "all": 1}
    assert laid.sizes == pytest.approx(expected, rel=1e-12)
    assert not laid.is_cut


@pytest.mark.parametrize("where", ["x^2 + y^2 >= 1", "x^2 + y^2 > 0.999"])
def test_a_round_wall_of_straight_facets_is_taken_whole(folder, where):
    """The middle of each facet lies inside the circle."""
    disk = drawing(folder, 'SetFactory("OpenCASCADE"); Disk(1) = {0, 0, 0, 1};', unit="m")
    laid = Laid(disk, working(where=where))
    assert laid.sizes["working"] == pytest.approx(2 * pi, rel=5e-3)
    assert not laid.is_cut


def test_a_margin_around_a_round_face_is_not_its_facets_shortfall(folder):
    def draw(occ):
        occ.fragment([(3, occ.addBox(-2, -2, 0, 4, 4, 2))], [(2, occ.addDisk(0, 0, 0, 1, 1))])

    mesh = exported(folder / "cell.brep", draw, unit="mm")
    laid = Laid(mesh, working(where="z < 1e-6 and x^2 + y^2 < 1.001e-6"), tolerance=0.01)
    assert laid.sizes["working"] == pytest.approx(pi * 1e-6, rel=1e-4)
    assert not laid.is_cut


@pytest.mark.parametrize(
    ("height", "expected", "note"), [(0.01, 1, "margin-left-out"), (0.05, 1.1, "strip-taken")]
)
def test_a_strip_that_may_be_a_margin_or_not_gets_a_note(height, expected, note):
    laid = Laid(box(2), working(where=f"y < {height}"))
    assert (laid.sizes["working"], laid.said) == (pytest.approx(expected), [note])


@pytest.mark.parametrize(("end", "expected"), [(0.020001, 0.02), (0.021, 0.021)])
def test_only_a_slight_reach_onto_a_face_in_line_is_a_margin(folder, end, expected):
    """The floor is drawn in faces of 20 mm, with cells of 4 mm."""
    laid = Laid(drawing(folder, CHANNEL), working(where=f"y <= 0 and x < {end}"))
    assert laid.sizes["working"] == pytest.approx(expected, rel=1e-9)


def test_a_small_disk_at_the_axis_is_no_margin():
    laid = Laid(box(2, axisymmetric=True), working(where="y < 1e-3 and x < 1e-4"))
    assert laid.sizes["working"] == pytest.approx(1e-4)


def test_a_narrow_gap_between_electrodes_stays():
    other = enp.Reservoir("other", where="y <= 0 and x > 0.401", potential=0)
    found = Laid(box(2), working(where="y <= 0 and x < 0.399"), other).sizes
    assert (found["working"], found["other"]) == pytest.approx((0.399, 0.599))


def test_a_pinhole_counts_however_small_a_share_it_is():
    laid = Laid(box(2), regions=[porous(f"y < 0.6 and not {circle(2e-4)}")])
    assert 0.6 - laid.sizes["felt"] == pytest.approx(pi * 4e-8, rel=1e-4)


def test_an_overlap_within_one_cell_is_refused():
    other = enp.Reservoir("other", where="y <= 0 and x > 0.45", potential=0)
    with pytest.raises(enp.InputError, match=r"shares facets with 'other', as at \(x, y\) = \(0.5"):
        Laid(box(2), working(where="y <= 0 and x < 0.55"), other)


def test_a_users_own_mesh_is_cut_only_with_a_tolerance():
    line = meshes.create_unit_interval(COMM, 10)
    mesh, slab = enp.DolfinxMesh(line), [porous("0.2 < x < 0.44")]
    assert Laid(mesh, regions=slab, tolerance=0.01).sizes["felt"] == pytest.approx(0.24)
    assert not Laid(mesh, regions=[porous("0.2 < x < 0.4001")]).is_cut
    with pytest.raises(
        enp.InputError, match=r"felt\.where: .*\(0\.45\).* 17% .*If you give a tolerance"
    ):
        Laid(mesh, regions=slab)
    with pytest.raises(enp.InputError, match="a detail that is smaller"):
        Laid(mesh, regions=[porous("x < 0.6 and not 0.43 < x < 0.4301")])
    potential = fem.Function(fem.functionspace(line, ("P", 1)))
    holder = dataclasses.replace(EVERYWHERE, potential=potential)
    with pytest.raises(enp.InputError, match="holds Functions"):
        Laid(mesh, holder, regions=slab, tolerance=0.01)


def test_an_edge_with_too_much_detail_is_refused(monkeypatch):
    monkeypatch.setattr("enp_dolfinx.meshing.conforming.splitting._MAX_NEW_CELLS", 1000)
    monkeypatch.setattr("enp_dolfinx.meshing.conforming.coverage._MAX_FRAGMENTS", 1000)
    with pytest.raises(enp.InputError, match="too much detail"):
        Laid(box(2), regions=[porous("sin(999*x)*sin(999*y) > 0.3")])


@pytest.mark.parametrize(
    ("is_on_boundary", "key"), [(True, "boundaries.working.where"), (False, "regions.felt.where")]
)
def test_the_refusal_names_the_place_with_too_much_detail(monkeypatch, is_on_boundary, key):
    def misplace_one_selection(mesh, edges, selection, level_set):
        return selection.measure / 2 if selection.is_on_boundary == is_on_boundary else 0.0

    monkeypatch.setattr(
        "enp_dolfinx.meshing.conforming.splitting._misplaced_measure", misplace_one_selection
    )
    electrode = working(where="y <= 0 and x < 0.33")
    with pytest.raises(enp.InputError, match="too much detail") as caught:
        Laid(box(2, "triangle"), electrode, regions=[porous("y > 0.53")])
    assert caught.value.key == key


@pytest.mark.parametrize(
    ("key", "field", "ends"),
    [
        ("source", "1 - sign(abs(x - 0.43) - 0.001)", [0.429, 0.431]),
        ("diffusivity", "1e-9*(2 + abs(x - 0.33)/(x - 0.33))", [0.33]),
        ("diffusivity", "1e-9*(2 + tanh((x - 0.33)/1e-4))", [0.3298, 0.33, 0.3302]),
        ("diffusivity", "1e-9/(1 + exp((x - 0.33)/0.5))", []),
    ],
)
def test_cells_end_where_a_field_steps(key, field, ends):
    case = cell(box(1), [EVERYWHERE], None)
    neutral, *ions = case.species
    species = [dataclasses.replace(neutral, **{key: field}), *ions]
    placed = prepare(dataclasses.replace(case, species=species), COMM).placed
    nodes = np.concatenate(COMM.allgather(placed.domain.mesh.geometry.x[:, 0]))
    assert [nodes[np.abs(nodes - end).argmin()] for end in ends] == pytest.approx(ends, rel=1e-12)
    assert placed.is_cut == bool(ends)


@pytest.mark.parametrize("version", [pytest.param(None, marks=pytest.mark.thorough), 2.2, 4.1])
def test_periodic_faces_are_refused_unless_they_are_listed(folder, version):
    script = (
        SQUARE
        + """Periodic Curve{2} = {4} Translate{1, 0, 0}; Physical Surface(1) = {1};
    Physical Curve("sides") = {2, 4};"""
    )
    path = saved_by_gmsh(folder / "cell.msh", script, MshFileVersion=version or 4.1)
    mesh = enp.MeshFile(path if version else path.with_suffix(".geo"), unit="m")
    floor = working(where="y <= 0 and x < 0.3")
    with pytest.raises(enp.InputError, match="periodic conditions are not supported"):
        Laid(mesh, floor)
    assert Laid(mesh, floor, enp.Symmetry("sides")).sizes["sides"] == pytest.approx(2)


def test_a_part_of_a_group_is_left_out_only_if_it_is_dry(folder):
    def with_patch(start):
        patch = f"Point(8) = {{0, {start}, 0}}; Point(9) = {{0, {start + 0.2}, 0}};"
        group = 'Line(9) = {8, 9}; Physical Curve("working") = {1, 9};'
        return Laid(drawing(folder, SQUARE + patch + group, unit="m"), working())

    assert "group-partly-dry" in with_patch(1.1).said
    with pytest.raises(enp.InputError, match=r"as at \(x, y\) = \(0, 0\.\d+\) m, is not joined"):
        with_patch(0.2)


@pytest.mark.thorough
def test_a_sweep_moves_the_edge_of_a_region():
    """Layers in series add their resistances. The separator's is ten times the liquid's."""

    def vary(case, edge):
        return dataclasses.replace(case, regions=[porous(f"0.44e-3 < x < {edge}")])

    edges = [0.465e-3, 0.583e-3]
    case = silver(enp.BoxMesh(size=[1e-3], cells=[10]), cathode="xmin", bulk="xmax")
    result = enp.solve(dataclasses.replace(case, study=enp.Sweep("edge", edges, vary=vary)))
    currents = [point.electrodes["xmin"].current for point in result.points]
    assert currents == pytest.approx([LIMIT / (1 + 9e3 * (e - 0.44e-3)) for e in edges], rel=1e-3)


def conductance(electrode, diffusivity=1e-9, cell_type=None, kinetics=None, **changes):
    """From an electrode at its limiting current to the roof of a square, over the diffusivity."""
    kinetics = kinetics or {"kinetics": "nernst"}
    reaction = enp.Reaction("r", oxidized={"A": 1}, electrons=1, **kinetics)
    case = enp.Case(
        mesh=enp.BoxMesh(size=[1e-3, 1e-3], cells=[7, 7], cell_type=cell_type),
        species=[enp.Species("A", charge=0, diffusivity=diffusivity, concentration=1)],
        boundaries=[
            enp.Electrode("e", where=electrode, reactions=[reaction], potential=-0.5),
            enp.Reservoir("ymax"),
        ],
        discretization=enp.Discretization(tolerance=0.002),
        **changes,
    )
    result = enp.solve(case)
    assert (result.accuracy, result.warnings) == ("met", ())
    return -result.electrodes["e"].current / FARADAY / 1e-9


@pytest.mark.thorough
@pytest.mark.parametrize("share", [0.29, 0.002])
def test_the_current_of_a_strip_that_ends_within_cells(share):
    """A conformal map gives the resistance of the constriction (Smythe)."""
    found = conductance(f"y <= 0 and abs(x - 5e-4) < {share * 5e-4}", cell_type="triangle")
    assert found == pytest.approx(1 / (1 - log(sin(pi * share / 2)) / pi), rel=0.002)


@pytest.mark.slow
def test_the_current_of_an_active_spot():
    """It is that of a strip, as above."""
    spot = {"exchange_current_density": "100*(1 + sign(1e-6 - abs(x - 5e-4)))"}
    found = conductance("y <= 0", kinetics=spot)
    assert found == pytest.approx(1 / (1 - log(sin(pi * 0.001)) / pi), rel=0.002)


@pytest.mark.slow
def test_the_current_of_a_disk_on_the_face_of_a_box():
    """Saito's 4 D c r. The other faces of a half cube raise it as the images of a point would,
    whose sum is Madelung's constant of rock salt."""
    radius, side = 1e-4, 2e-3
    disk = working(where=f"z < 1e-9 and {circle(radius, side / 2, side / 2)}")
    others = f"max(abs(x - {side / 2}), abs(y - {side / 2}), z) >= {side / 2}"
    mesh = enp.BoxMesh(size=[side, side, side / 2], cells=[5, 5, 3])
    result = enp.solve(cell(mesh, [disk, enp.Reservoir("bulk", where=others, potential=0)], 0.02))
    expected = PER_CONDUCTANCE * 4 * radius / (1 - 2 / pi * 1.7476 * radius / side)
    assert result.accuracy == "met"
    assert result.electrodes["working"].current == pytest.approx(expected, rel=0.02)


@pytest.mark.parametrize(
    "kind",
    [
        pytest.param("region", marks=pytest.mark.thorough),
        pytest.param("step", marks=pytest.mark.slow),
    ],
)
def test_the_current_past_a_round_obstacle(kind):
    """Rayleigh's square array of cylinders, which conduct a tenth as well as what is around."""
    share, contrast = pi * 0.09, (1 + 0.1) / (0.1 - 1)
    expected = 1 + 2 * share / (contrast - share - 0.3058 * share**4 / contrast)
    outside = "(x - 5e-4)^2 + (y - 5e-4)^2 - 9e-8"
    if kind == "region":
        found = conductance("y <= 0", regions=[porous(f"{outside} < 0")])
    else:
        found = conductance("y <= 0", f"1e-9*(0.55 + 0.45*sign({outside}))")
    assert found == pytest.approx(expected, rel=2e-4)
