"""Generated meshes, gmsh files and refinement. Expected sizes are those of the geometry."""

import math

import gmsh
import numpy as np
import pytest
import ufl
from dolfinx import fem
from helpers import MESHES, write
from mpi4py import MPI

import enp_dolfinx as enp
from enp_dolfinx.meshing.loading import load_mesh
from enp_dolfinx.meshing.refinement import refine
from enp_dolfinx.meshing.tagging.boundaries import bind_boundaries

pytestmark = pytest.mark.parallel

REACTOR_AREAS = {"inlet": 6e-4, "outlet": 6e-4, "anode": 12e-4, "cathode": 12e-4}
SQUARE = """
DefineConstant[ side = 1 ];
fixed = 2;
Point(1) = {0, 0, 0, 0.3}; Point(2) = {side, 0, 0, 0.3};
Point(3) = {side, 1, 0, 0.3}; Point(4) = {0, 1, 0, 0.3};
Line(1) = {1, 2}; Line(2) = {2, 3}; Line(3) = {3, 4}; Line(4) = {4, 1};
Curve Loop(1) = {1:4}; Plane Surface(1) = {1};
"""
GROUPS = """
Physical Surface("bath") = {1};
Physical Curve("floor", 7) = {1}; Physical Curve("rim", 8) = {1:4}; Physical Curve(9) = {2};
"""


def build(source, names):
    domain = bind_boundaries(load_mesh(source, MPI.COMM_WORLD), [enp.Wall(name) for name in names])
    for _ in range(source.refine):
        domain = refine(domain)
    return domain


def integrate(form):
    return MPI.COMM_WORLD.allreduce(fem.assemble_scalar(fem.form(form)))


def areas(domain):
    ds = ufl.Measure("ds", domain.mesh, subdomain_data=domain.facet_tags)
    return {name: integrate(1 * ds(tag, degree=4)) for name, tag in domain.tags.items()}


@pytest.mark.parametrize(
    ("cell_type", "size", "per_box"),
    [
        ("interval", [2e-6], 1),
        ("quadrilateral", [2, 3], 1),
        ("triangle", [2, 3], 2),
        ("hexahedron", [2, 3, 5], 1),
        ("tetrahedron", [2, 3, 5], 6),
    ],
)
@pytest.mark.thorough
def test_refining_a_box_keeps_its_tags_and_ghosts(cell_type, size, per_box):
    dimension = len(size)
    box = enp.BoxMesh(size=size, cells=[3] * dimension, cell_type=cell_type, refine=2)
    domain = build(box, [axis + end for axis in "xyz"[:dimension] for end in ("min", "max")])
    topology = domain.mesh.topology
    assert topology.cell_name() == cell_type
    assert domain.cell_count == per_box * 12**dimension
    for name, area in areas(domain).items():
        assert area == pytest.approx(math.prod(size) / size["xyz".index(name[0])])
    neighbours = np.diff(topology.connectivity(dimension - 1, dimension).offsets)
    assert np.all(neighbours[topology.interprocess_facets()] == 2)
    # The divergence theorem holds only if the cells fill the box and the tags face outward.
    x, n = ufl.SpatialCoordinate(domain.mesh), ufl.FacetNormal(domain.mesh)
    top = ufl.ds(domain.tags["xmax"], domain=domain.mesh, subdomain_data=domain.facet_tags)
    assert integrate(x[0] * n[0] * top) == pytest.approx(integrate(1 * ufl.dx(domain.mesh)))


def test_a_curved_tetrahedral_ball_refines(folder):
    ball = """SetFactory("OpenCASCADE"); Sphere(1) = {0, 0, 0, 1};
    Physical Volume(1) = {1}; Physical Surface("skin") = {1};
    Mesh.MeshSizeMax = 0.4; Mesh.ElementOrder = 2;
    """
    domain = build(enp.MeshFile(write(folder / "ball.geo", ball), refine=1), ["skin"])
    assert areas(domain) == pytest.approx({"skin": 4 * math.pi}, rel=1e-3)
    assert integrate(1 * ufl.dx(domain=domain.mesh, degree=3)) == pytest.approx(
        4 / 3 * math.pi, rel=1e-3
    )


def test_a_box_is_graded():
    domain = build(enp.BoxMesh(size=[7], cells=[3], growth=[2]), [])
    x = MPI.COMM_WORLD.allreduce(domain.mesh.geometry.x[:, 0].round(9).tolist())
    assert sorted(set(x)) == [0, 1, 3, 7]


@pytest.mark.parametrize(
    "source",
    [
        enp.ReactorMesh(cells=[10, 4, 2], refine=1),
        enp.UnstructuredReactorMesh(layers=2, refine=1),
        enp.MeshFile(MESHES / "reactor.geo", unit="mm"),
        enp.MeshFile(MESHES / "reactor_unstructured.geo", unit="mm", parameters={"layers": 1}),
    ],
    ids=["structured", "unstructured", "reactor.geo", "reactor_unstructured.geo"],
)
def test_every_reactor_has_the_papers_shape(source):
    domain = build(source, REACTOR_AREAS)
    assert domain.mesh.topology.cell_name() == "hexahedron"
    assert areas(domain) == pytest.approx(REACTOR_AREAS)
    assert integrate(1 * ufl.dx(domain.mesh)) == pytest.approx(0.12 * 0.01 * 0.06)


def test_the_default_reactors_have_the_papers_cell_counts():
    assert build(enp.ReactorMesh(), []).cell_count == 64 * 16 * 8
    # The paper's has 4,153,344 cells after three refinements.
    assert build(enp.UnstructuredReactorMesh(), []).cell_count == pytest.approx(8112, rel=0.15)


def test_refinement_follows_curved_cells():
    coarse, fine = (
        areas(build(enp.MeshFile(MESHES / "wire.geo", unit="mm", refine=level), ["wire"]))["wire"]
        for level in (0, 2)
    )
    assert coarse == pytest.approx(2 * math.pi * 5e-5, rel=2e-5)  # straight edges: 3e-3
    assert fine == pytest.approx(coarse, rel=1e-7)


@pytest.mark.parametrize("version", [2.2, 4.1])
def test_a_msh_file_gives_its_groups_by_name_and_number(folder, version):
    geo = write(folder / "square.geo", SQUARE + GROUPS)
    if MPI.COMM_WORLD.rank == 0:
        gmsh.initialize(interruptible=False)
        gmsh.option.setNumber("General.Terminal", 0)
        gmsh.open(str(geo))
        gmsh.model.mesh.generate(2)
        gmsh.option.setNumber("Mesh.MshFileVersion", version)
        gmsh.write(str(folder / "square.msh"))
        gmsh.finalize()
    source = enp.MeshFile(folder / "square.msh", unit="cm")
    assert areas(build(source, ["floor", 9])) == pytest.approx({"floor": 0.01, "9": 0.01})
    assert areas(build(source, ["8"])) == pytest.approx({"8": 0.04})


def test_parameters_reach_a_geo_file_and_do_not_linger(folder):
    geo = write(folder / "square.geo", SQUARE + GROUPS)
    wide = enp.MeshFile(geo, parameters={"side": 3})
    assert areas(build(wide, ["floor"])) == pytest.approx({"floor": 3})
    assert areas(build(enp.MeshFile(geo), ["floor"])) == pytest.approx({"floor": 1})


def test_a_users_gmsh_session_survives():
    gmsh.initialize(interruptible=False)
    try:
        gmsh.model.add("mine")
        build(enp.UnstructuredReactorMesh(layers=0), [])
        build(enp.MeshFile(MESHES / "film.geo"), [])
        assert gmsh.model.getCurrent() == "mine"
        assert gmsh.option.getNumber("Mesh.RecombinationAlgorithm") == 1
    finally:
        gmsh.finalize()


INSIDE = """
Point(5) = {0.3, 0.5, 0}; Point(6) = {0.7, 0.5, 0}; Line(5) = {5, 6}; Curve{5} In Surface{1};
Physical Curve("strip") = {5};
"""
DETACHED = (
    'Point(5) = {2, 0, 0}; Point(6) = {3, 0, 0}; Line(5) = {5, 6}; Physical Curve("far") = {5};'
)


@pytest.mark.parametrize(
    ("text", "names", "parameters", "message"),
    [
        (SQUARE + GROUPS, ["flor"], {}, "no boundary 'flor'. Did you mean 'floor'"),
        (SQUARE + GROUPS, ["floor", "rim"], {}, "shares facets with 'floor'"),
        (SQUARE + GROUPS + INSIDE, ["strip"], {}, "lie inside the mesh"),
        (SQUARE + GROUPS + DETACHED, ["far"], {}, "has no facets"),
        (SQUARE, ["floor"], {}, "no physical groups"),
        (SQUARE + "Rotate {{1, 0, 0}, {0, 0, 0}, 1} { Surface{1}; }", [], {}, "coordinate plane"),
        ("Point(1) = {0, 0", [], {}, "gmsh failed.*syntax error"),
        ("", [], {}, "holds no cells"),
        (SQUARE, [], {"sid": 2}, "has no 'sid'. Did you mean 'side'"),
        (SQUARE, [], {"fixed": 3}, "overwrites 'fixed'"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 50 else "",
)
def test_a_bad_mesh_is_refused_on_every_rank(folder, text, names, parameters, message):
    source = enp.MeshFile(write(folder / "bad.geo", text + "\n"), parameters=parameters)
    with pytest.raises(enp.InputError, match=message):
        build(source, names)


def test_a_wrong_path_is_refused(folder):
    with pytest.raises(enp.InputError, match="cannot read"):
        build(enp.MeshFile(folder / "absent.geo"), [])
    with pytest.raises(enp.InputError, match="holds no solid"):
        build(enp.MeshFile(write(folder / "cell.step", "ISO-10303-21;")), [])
