"""Regions on their way from a drawing to a stored result, and the mistakes that they allow."""

import dataclasses
import math

import numpy as np
import pytest
import ufl
from cases.manufactured import divergence, flux, l2_errors
from dolfinx import io
from dolfinx import mesh as meshes
from mpi4py import MPI
from stored_files import read_vtu
from test_membranes import FILM, MIDDLE, between_films, salt
from test_porous import BATH, IRON, L, felt, iron, newman_tobias, stirred

import enp_dolfinx as enp

pytestmark = pytest.mark.parallel
ENDS = [
    enp.Collector("plate", where="x <= 0", potential=0.01),
    enp.Reservoir("bath", where=f"x >= {2 * L}", potential=0),
]
CURRENT = 0.01 * L / (newman_tobias(20) + L / BATH)
HALVES = """SetFactory("OpenCASCADE");
Rectangle(1) = {0, 0, 0, 1e-3, 1e-3};
Rectangle(2) = {1e-3, 0, 0, 1e-3, 1e-3};
BooleanFragments{ Surface{:}; Delete; }{}
Physical Surface("felt") = {1};
Physical Surface("cell") = {1, 2};
Mesh.MeshSizeMax = 2e-4;
"""


def written(folder, name, text):
    if MPI.COMM_WORLD.rank == 0:
        (folder / name).write_text(text)
    MPI.COMM_WORLD.barrier()
    return folder / name


def on(mesh, **changes):
    case = stirred([felt(None, solid_conductivity=20)], ENDS)
    return dataclasses.replace(case, mesh=mesh, **changes)


def assert_halves(case, rel=1e-4):
    """Newman and Tobias' resistance, in series with the bath's."""
    result = enp.solve(case)
    assert result.regions["felt"].volume == pytest.approx(L * L)
    assert result.electrodes["plate"].current == pytest.approx(CURRENT, rel=rel)
    return result


def tagged_halves():
    ghosts = meshes.GhostMode.shared_facet
    mesh = meshes.create_rectangle(MPI.COMM_WORLD, [[0, 0], [2 * L, L]], [12, 2], ghost_mode=ghosts)
    cells = meshes.locate_entities(mesh, 2, lambda x: x[0] < 1.001 * L)
    return mesh, meshes.meshtags(mesh, 2, cells, np.full(len(cells), 7, np.int32))


@pytest.mark.parametrize("refine", [0, 1])
@pytest.mark.thorough
def test_a_group_of_a_drawing(folder, refine):
    assert_halves(on(enp.MeshFile(written(folder, "halves.geo", HALVES), refine=refine)))


@pytest.mark.parametrize("name", ["22.msh", "41.msh", "a.inp", "a.vtk"])
def test_a_group_of_a_saved_mesh(folder, name):
    """Version 2.2 has a cell once for each of its groups. VTK has a number for each cell."""
    if MPI.COMM_WORLD.rank == 0:
        import gmsh

        text = HALVES.replace("{1, 2}", "{2}") if name == "a.vtk" else HALVES
        (folder / "a.geo").write_text(text)
        gmsh.initialize(readConfigFiles=False, interruptible=False)
        gmsh.option.setNumber("General.Terminal", 0)
        gmsh.open(str(folder / "a.geo"))
        gmsh.model.mesh.generate(2)
        gmsh.option.setNumber("Mesh.MshFileVersion", 2.2 if name == "22.msh" else 4.1)
        gmsh.write(str(folder / name))
        gmsh.finalize()
    MPI.COMM_WORLD.barrier()
    assert_halves(on(enp.MeshFile(folder / name, names={"felt": 1} if name == "a.vtk" else {})))


@pytest.mark.thorough
def test_the_tags_of_a_dolfinx_mesh_and_of_its_file(folder):
    mesh, tags = tagged_halves()
    assert_halves(on(enp.DolfinxMesh(mesh, cell_tags=tags, names={"felt": 7})))
    with io.XDMFFile(mesh.comm, folder / "halves.xdmf", "w") as file:
        file.write_mesh(mesh)
        file.write_meshtags(tags, mesh.geometry)
    assert_halves(on(enp.MeshFile(folder / "halves.xdmf", names={"felt": 7})))


@pytest.mark.thorough
def test_a_tolerance_keeps_the_regions(folder):
    mesh = enp.MeshFile(written(folder, "halves.geo", HALVES))
    result = assert_halves(on(mesh, discretization=enp.Discretization(tolerance=1e-3)), 1e-3)
    assert result.accuracy == "met"


def test_a_stored_result_opens_whole_and_restarts(folder):
    case = on(enp.MeshFile(written(folder, "halves.geo", HALVES)))
    result = enp.solve(case)
    result.save(folder / "out")
    stored = enp.load_result(folder / "out")
    assert stored.regions == result.regions and stored.summary()["dofs"] == result.summary()["dofs"]
    solid = stored.fields["solid_potential"]
    is_felt = solid.function_space.tabulate_dof_coordinates()[:, 0] < 0.999 * L
    assert np.isfinite(solid.x.array[is_felt]).all()
    assert stored.statistics["reaction_current"]["mean"] * L * L == pytest.approx(CURRENT, rel=1e-4)
    with pytest.raises(enp.InputError, match="is a collector"):
        stored.profile("plate")

    grid = read_vtu(next((folder / "out").glob("fields/*.vtu")))
    middles = grid["points"][grid["connectivity"], 0].reshape(len(grid["types"]), -1).mean(axis=1)
    assert np.array_equal(grid["region"], middles < L)

    other = enp.MeshFile(written(folder, "other.geo", HALVES.replace("2e-4", "3e-4")))
    again = enp.solve(on(other), restart=folder / "out")
    assert again.electrodes["plate"].current == pytest.approx(CURRENT, rel=1e-4)


def test_each_compartment_comes_to_its_own_equilibrium():
    """A = B with K = 3, so a quarter of each total is A."""
    species = [enp.Species(k, charge=0, diffusivity=1e-9, concentration=2) for k in "AB"]
    case = enp.Case(
        mesh=enp.BoxMesh(size=[L], cells=[4]),
        species=species,
        bulk_reactions=[
            enp.BulkReaction("turn", reactants={"A": 1}, products={"B": 1}, forward=3, backward=1)
        ],
        regions=[enp.Compartment("rich", where=f"x < {L / 2}", concentrations={"A": 38})],
    )
    settled = enp.equilibrate(case)
    assert [s.concentration for s in settled.species] == pytest.approx([1, 3])
    assert dict(settled.regions[0].concentrations) == pytest.approx({"A": 10, "B": 30})


@pytest.mark.thorough
def test_connected_collectors_share_a_solids_current():
    """The current is uniform across the plate, so each part has the share of its area."""
    parts = [
        enp.Collector("plate", where=f"x <= 0 and y <= {L / 4}", current=CURRENT),
        enp.Collector("rest", where=f"x <= 0 and y >= {L / 4}", connected_to="plate"),
    ]
    case = stirred(
        [felt(f"x < {L}", solid_conductivity=20)], [*parts, ENDS[1]], (2 * L, L), (16, 4)
    )
    found = enp.solve(case).electrodes
    assert [found["plate"].current, found["rest"].current] == pytest.approx(
        [CURRENT / 4, 3 * CURRENT / 4], rel=1e-4
    )
    assert found["rest"].potential == pytest.approx(0.01, rel=1e-4)


def test_each_regions_balance_closes():
    membrane = enp.Membrane("cem", where=MIDDLE, fixed_charge=-1000)
    case = between_films(membrane, salt(100), {"potential": 0.05}, {"potential": 0})
    left = enp.Compartment("left", where=f"x < {FILM}")
    result = enp.solve(dataclasses.replace(case, regions=[membrane, left]))
    inflows = result.regions["cem"].inflows
    for k, through in result.fluxes["cem"].items():
        assert inflows["left"][k] == pytest.approx(through, rel=1e-5)
        assert inflows["(free electrolyte)"][k] == pytest.approx(-through, rel=1e-5)
        assert result.regions["left"].inflows["xmin"][k] == pytest.approx(through, rel=1e-5)
    assert max(result.regions["left"].balances.values()) < 1e-6


MEDIUM = {"where": "x > 0.5", "porosity": 0.1, "tortuosity": 1e3}  # which slows all by 1e-4


def sides(share=1, scale=1):
    """A field on the left and on the right, where it is `share` times as large. Its slope jumps so
    that its flux is continuous."""

    def side(slope, factor):
        def at(x):
            wave = ufl.sin(3 * (x[0] - 0.5)) * ufl.cos(ufl.pi * x[1])
            level = 4 + ufl.cos(ufl.pi * x[1]) * ufl.cos(2 * (x[0] - 0.5))
            return scale * factor * (level + slope * wave)

        return at

    return side(1e-4 * share, 1), side(1, share)


def joined(left, right, factor=1):
    return lambda x: ufl.conditional(ufl.lt(x[0], 0.5), left(x), factor * right(x))


def orders(exact, degree, **parts):
    errors = []
    for count in (8, 16):
        mesh = enp.BoxMesh(size=[1, 1], cells=[count, count], cell_type="triangle")
        case = enp.Case(mesh=mesh, discretization=enp.Discretization(degree=degree), **parts)
        errors.append(l2_errors(enp.solve(case), exact))
    return [math.log2(errors[0][name] / errors[1][name]) for name in exact]


@pytest.mark.thorough
def test_a_manufactured_salt_converges_at_the_full_order_beside_a_separator():
    """At an odd degree: docs/theory/performance.md has what migration does to an even one."""
    salts, potentials = sides(), sides(scale=0.01)
    exact = {"Na": joined(*salts), "potential": joined(*potentials)}

    def ion(name, z, D):
        fluxes = (
            flux(z, D, c, potential, lambda x: 0 * x)
            for c, potential in zip(salts, potentials, strict=True)
        )
        source = joined(*map(divergence, fluxes), 1e-4 / 0.1)
        return enp.Species(name, charge=z, diffusivity=D, concentration=4, source=source)

    held = {"concentrations": dict.fromkeys(["Na", "Cl"], exact["Na"])}
    found = orders(
        exact,
        degree=3,
        species=[ion("Na", 1, 1.3e-9), ion("Cl", -1, 2e-9)],
        regions=[enp.Porous("right", **MEDIUM)],
        boundaries=[
            enp.Reservoir(k, potential=exact["potential"], **held) for k in ("xmin", "xmax")
        ],
    )
    assert min(found) > 3.9


@pytest.mark.thorough
@pytest.mark.parametrize(("kind", "degree"), [("porous", 2), ("membrane", 2), ("membrane", 3)])
def test_a_manufactured_solution_converges_at_the_full_order(kind, degree):
    """For a neutral species, of which a membrane holds three times as much."""
    share, right = 1, enp.Porous("right", **MEDIUM)
    if kind == "membrane":
        share, right = 3, enp.Membrane("right", **MEDIUM, fixed_charge=0, partition={"A": 3})
    exact = joined(*sides(share))
    fluxes = (lambda x, c=c: -1e-9 * ufl.grad(c(x)) for c in sides(share))
    source = joined(*map(divergence, fluxes), 1e-4 / 0.1)
    (order,) = orders(
        {"A": exact},
        degree,
        species=[enp.Species("A", charge=0, diffusivity=1e-9, concentration=4, source=source)],
        regions=[right],
        boundaries=[enp.Permeable(k, concentrations={"A": exact}) for k in ("xmin", "xmax")],
    )
    assert order > degree + 0.9


@pytest.mark.thorough
def test_a_closed_cell_keeps_its_salt_in_time_and_in_a_steady_state():
    """A porous half starts with four times the concentration, and has a quarter of the liquid."""
    strong = enp.Porous(
        "strong", where=f"x < {L / 2}", porosity=0.25, concentrations={"Na": 40, "Cl": 40}
    )
    case = enp.Case(mesh=enp.BoxMesh(size=[L], cells=[8]), species=salt(10), regions=[strong])
    for study in (None, enp.Transient([2e4])):
        found = enp.solve(dataclasses.replace(case, study=study)).statistics["Na"]
        assert [found["min"], found["max"]] == pytest.approx([16, 16], rel=1e-4)


RINGS = """SetFactory("OpenCASCADE");
Disk(1) = {0, 0, 0, 1}; Disk(2) = {0, 0, 0, 2}; Disk(3) = {0, 0, 0, 3}; Disk(4) = {0, 0, 0, 4};
BooleanDifference{ Surface{2:4}; Delete; }{ Surface{1}; Delete; }
BooleanFragments{ Surface{:}; Delete; }{}
Mesh.MeshSizeMax = 1;
"""


@pytest.mark.thorough
def test_a_round_membranes_flux_is_outward_and_its_cells_stay_round(folder):
    """Three rings in series, each with the resistance ln(outer/inner) / (2 pi D K)."""
    inside = "4e-6 < x^2 + y^2 < 9e-6"
    case = enp.Case(
        mesh=enp.MeshFile(written(folder, "rings.geo", RINGS), unit="mm"),
        species=[enp.Species("A", charge=0, diffusivity=1e-9, concentration=0)],
        regions=[enp.Membrane("skin", where=inside, fixed_charge=0, partition={"A": 0.1})],
        boundaries=[
            enp.Reservoir("core", where="x^2 + y^2 < 1.1e-6", concentrations={"A": 1}),
            enp.Reservoir("rim", where="x^2 + y^2 > 15e-6"),
        ],
        discretization=enp.Discretization(tolerance=1e-3),
    )
    exact = 2 * math.pi * 1e-9 / (math.log(2) + 10 * math.log(3 / 2) + math.log(4 / 3))
    (result := enp.solve(case)).save(folder / "out")
    error = enp.load_result(folder / "out").flux_errors["skin"]["A"]
    assert abs(result.fluxes["skin"]["A"] - exact) < error < 1e-3 * exact


def mistaken(regions, boundaries=ENDS):
    return stirred(regions, boundaries, (2 * L,), (8,))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: felt(porosity=0), "porosity: must be above 0 and at most 1"),
        (lambda: felt(porosity=90), "For 90%, write 0.9"),
        (lambda: felt(specific_area=None), "specific_area: reactions and a capacitance need this"),
        (lambda: mistaken([felt(f"x < {L}"), felt(name="more")]), "cannot be in two regions"),
        (lambda: mistaken([felt(f"x > {L}")]), "plate: this collector touches no porous solid"),
        (lambda: mistaken([felt(reactions=())]), "needs a porous region with reactions"),
        (lambda: mistaken([felt("x > 1")]), "holds on no part of the mesh"),
        (lambda: mistaken([felt(None)]), "no group of cells 'felt'"),
        (
            lambda: mistaken([felt()], [ENDS[0], enp.Collector("xmax", potential=0)]),
            'give it connected_to = "plate"',
        ),
        (lambda: mistaken([enp.Membrane("m", fixed_charge=1)], []), "no ions to tell apart"),
        (
            lambda: between_films(
                enp.Membrane("m", fixed_charge=-1, partition={"Na": 0}), salt(1), {}, {}
            ),
            "it needs a cation",
        ),
        (
            lambda: between_films(
                enp.Membrane("m", where=MIDDLE, fixed_charge=-1),
                salt(1),
                {},
                {},
                flow=enp.Flow([1e-5]),
            ),
            "this flow runs into the membrane 'm'",
        ),
        (
            lambda: between_films(enp.Compartment("m", concentrations={"Na": 2}), salt(1), {}, {}),
            "regions.m.concentrations: .* not electroneutral",
        ),
    ],
)
def test_mistakes_are_named(make, message):
    with pytest.raises(enp.InputError, match=message):
        enp.solve(make())


def test_a_reaction_that_its_species_cannot_reach_is_refused():
    acid = {"Fe3": 0, "Fe2": 0, "Cl": 1000}
    barrier = {"fixed_charge": -1000, "partition": {"Fe3": 0, "Fe2": 0}}
    case = enp.Case(
        mesh=enp.BoxMesh(size=[2 * L], cells=[8]),
        species=IRON,
        regions=[
            felt(f"x < {L}", reactions=[iron(rate_constant=1e-5)], concentrations=acid),
            enp.Membrane("barrier", where=f"{L} < x < {1.5 * L}", **barrier),
        ],
        boundaries=ENDS,
    )
    with pytest.raises(enp.InputError, match=r"regions.felt.reactions: 'iron' cannot run here"):
        enp.solve(case)


@pytest.mark.thorough
def test_a_layer_that_the_cells_beside_a_membrane_miss_is_called_unresolved():
    """After 10 ms, the layer is 6 um thick, and after 10 s it has crossed the film."""
    membrane = enp.Membrane("cem", where=MIDDLE, fixed_charge=-1000)
    ends, study = ({"potential": 0.2}, {"potential": 0}), enp.Transient([0.01, 10], tolerance=0.01)
    early, late = enp.solve(between_films(membrane, salt(10), *ends, 3, study=study)).points
    assert (early.accuracy, late.accuracy) == ("unresolved", "unchecked")
    assert "diffusion layer of Na at 'cem'" in early.warnings[0]
