"""The library as a DOLFINx user meets it."""

import dataclasses
import math

import numpy as np
import pytest
import ufl
from dolfinx import fem
from dolfinx import mesh as meshes
from dolfinx.fem.petsc import NonlinearProblem
from helpers import PLATING, channel, film
from mpi4py import MPI

import enp_dolfinx as enp
from enp_dolfinx.fem import builds, symbols
from enp_dolfinx.values.expressions import FUNCTIONS, parse

pytestmark = pytest.mark.parallel

SIDES = {"inlet": 1, "cathode": 2, "outlet": 3, "anode": 4}


def own_mesh(ghost_mode=meshes.GhostMode.shared_facet):
    corners, kind = [[0, 0], [0.02, 0.01]], meshes.CellType.quadrilateral
    mesh = meshes.create_rectangle(MPI.COMM_WORLD, corners, [8, 16], kind, ghost_mode=ghost_mode)
    mesh.topology.create_connectivity(1, 2)
    facets = meshes.exterior_facet_indices(mesh.topology)
    middles = meshes.compute_midpoints(mesh, 1, facets)[:, :2]
    sides = 1 + np.abs(np.hstack([middles, middles - corners[1]])).argmin(axis=1)
    return enp.DolfinxMesh(mesh, meshes.meshtags(mesh, 1, facets, sides), names=SIDES)


@pytest.mark.thorough
def test_a_users_mesh_and_functions_give_what_expressions_give():
    source = own_mesh()
    mesh, before = source.mesh, source.mesh.geometry.x.copy()
    velocity = fem.Function(fem.functionspace(mesh, ("Lagrange", 2, (2,))))
    velocity.interpolate(lambda x: [6 * 0.03 * x[1] * (0.01 - x[1]) / 0.01**2, 0 * x[1]])
    plating = dataclasses.replace(PLATING, exchange_current_density=fem.Constant(mesh, 30.0))
    case = channel(source, flow=enp.Flow(velocity))
    electrodes = [dataclasses.replace(e, reactions=[plating]) for e in case.boundaries[2:]]
    result = enp.solve(dataclasses.replace(case, boundaries=[*case.boundaries[:2], *electrodes]))

    expected = enp.solve(channel(source)).electrodes["anode"].current
    assert result.electrodes["anode"].current == pytest.approx(expected, rel=1e-7)
    assert np.array_equal(mesh.geometry.x, before)
    assert result.mesh is mesh
    assert isinstance(result.problem, NonlinearProblem)
    assert result.snes.getConvergedReason() > 0
    assert all(isinstance(form, ufl.Form) for form in result.residual)

    # The fields are in SI units: the user's own Butler-Volmer law over them gives the current.
    eta = (0.03 - result.fields["potential"]) / 0.025692579
    density = 30 * (ufl.exp(eta) - result.fields["Cu"] / 10 * ufl.exp(-eta))
    ds = ufl.ds(SIDES["anode"], subdomain_data=source.facet_tags, degree=3)
    assert mesh.comm.allreduce(fem.assemble_scalar(fem.form(density * ds))) == pytest.approx(
        expected
    )


@pytest.mark.thorough
def test_a_users_mesh_can_be_refined():
    result = enp.solve(channel(dataclasses.replace(own_mesh(), refine=1)))
    assert result.summary()["cells"] == 4 * 8 * 16
    assert result.electrodes["anode"].area == pytest.approx(0.02)


@pytest.mark.thorough
def test_a_mesh_without_ghosts_is_refused_in_parallel():
    case = channel(own_mesh(meshes.GhostMode.none))
    if MPI.COMM_WORLD.size == 1:
        assert enp.solve(case).converged
    else:
        with pytest.raises(enp.InputError, match="no ghost cells"):
            enp.solve(case)


def test_a_users_own_kinetics():
    def butler_volmer(surface):
        eta = surface.overpotential / surface.thermal_voltage
        return 30 * (ufl.exp(eta) - surface.concentrations["Cu"] / 10 * ufl.exp(-eta))

    own = enp.Reaction("copper", oxidized={"Cu": 1}, electrons=2, kinetics=butler_volmer)
    current = enp.solve(film(reactions=[own])).electrodes["xmin"].current
    assert current == pytest.approx(enp.solve(film()).electrodes["xmin"].current, rel=1e-7)


def test_each_rank_can_solve_a_case_of_its_own():
    potential = -0.01 * (1 + MPI.COMM_WORLD.rank)
    result = enp.solve(film(potential=potential), comm=MPI.COMM_SELF)
    assert result.summary()["ranks"] == 1
    assert result.electrodes["xmin"].potential == potential


def test_ranks_without_cells_take_part():
    one_cell = enp.BoxMesh(size=[1e-4], cells=[1])
    alone = enp.solve(film(mesh=one_cell), comm=MPI.COMM_SELF)
    together = enp.solve(film(mesh=one_cell))
    assert together.probes["surface"] == pytest.approx(alone.probes["surface"], rel=1e-7)


@pytest.mark.thorough
def test_changing_numbers_does_not_recompile(monkeypatch):
    enp.solve(enp.load_case("ferricyanide", {"discretization.degree": 1}))
    monkeypatch.setattr(builds, "compile_ufl", lambda *_: pytest.fail("a form was compiled again"))
    changes = {
        "discretization.degree": 1,
        "parameters.U": "2 mm/s",
        "temperature": 310,
        "species.ferri.diffusivity": 8e-10,
        "reactions.couple.alpha_anodic": 0.4,
        "reactions.couple.orders": {"ferri": 0.8},
        "boundaries.anode.potential": 0.02,
        "mesh.electrode_cell_size": "0.1 mm",
    }
    assert enp.solve(enp.load_case("ferricyanide", changes)).converged


def test_every_function_means_the_same_in_a_field_as_in_a_number():
    mesh = meshes.create_unit_interval(MPI.COMM_SELF, 1)
    in_space = [f for f in FUNCTIONS if f != "table"]  # a table is of time alone
    calls = [f"{f}(x, 0.7)" if f in ("min", "max", "atan2") else f"{f}(x)" for f in in_space]
    texts = [*calls, "(x - 1)^3", "2^x", "-x/3 + 1"]
    fields = ufl.as_vector([symbols.scalar(mesh, parse(text, {})) for text in texts])
    values = fem.Expression(fields, np.array([[0.3]])).eval(mesh, np.array([0], dtype=np.int32))
    numbers = [
        parse(text.replace("(x", "(0.3").replace("^x", "^0.3").replace("-x", "-0.3"), {})
        for text in texts
    ]
    assert values.ravel().tolist() == pytest.approx(numbers)


def only(*names):
    return [boundary for boundary in channel().boundaries if boundary.name in names]


def plating_at(exchange):
    return [dataclasses.replace(PLATING, exchange_current_density=exchange)]


@pytest.mark.parametrize(
    ("case", "message"),
    [
        (channel(boundaries=only("anode", "cathode")), "no inlet and no reservoir"),
        (channel(boundaries=only("inlet", "anode", "cathode")), "leaves through no outlet"),
        (channel(flow=None), "nothing flows in"),
        (channel(flow=enp.Flow([1, 0, 1])), "flow.velocity: the mesh is 2D, so give 2 values"),
        (channel(flow=enp.Flow(["z", 0])), "it has no z"),
        (channel(probes={"p": [60, 5]}), "probes.p: .* outside the mesh"),
        (film(probes={"p": [1.001e-4]}), "outside the mesh"),
        (film(probes={"p": [0, 0]}), "give 1 values"),
        (film(reactions=plating_at("x - 1")), "exchange_current_density: is not positive"),
        (film(reactions=plating_at("log(x - 1)")), "exchange_current_density: is not finite"),
        (film(reactions=plating_at(lambda x: x)), "must be a scalar UFL expression"),
        (film(reactions=plating_at(lambda x: math.exp(x[0]))), "use ufl.exp"),
        (
            film(boundaries=[enp.Reservoir("xmax", potential=0, concentrations={"Cu": "1e6*x"})]),
            "not electroneutral everywhere",
        ),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_case_that_does_not_fit_its_mesh_is_refused(case, message):
    with pytest.raises(enp.InputError, match=message):
        enp.solve(case)


def test_a_coefficient_on_another_mesh_is_refused():
    elsewhere = ufl.SpatialCoordinate(own_mesh().mesh)
    with pytest.raises(enp.InputError, match=r"flow.velocity: is defined on another mesh"):
        enp.solve(channel(flow=enp.Flow(elsewhere)))
