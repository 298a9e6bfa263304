"""Computed and projected flows."""

import dataclasses
import math

import numpy as np
import pytest
import ufl
from dolfinx import fem
from helpers import COPPER, PLATING, SULFATE, channel, film, write
from mpi4py import MPI

import enp_dolfinx as enp
from enp_dolfinx.fem.jit import Compiler
from enp_dolfinx.flow import picard
from enp_dolfinx.flow.field import FlowField
from enp_dolfinx.meshing.search.few_points import locate_points
from enp_dolfinx.studies.preparation.preparation import prepare
from enp_dolfinx.timing import Stopwatch

pytestmark = pytest.mark.parallel

COMM = MPI.COMM_WORLD
WATER = {"viscosity": 1e-3, "density": 1e3}


def computed(case, model="stokes", **inlet):
    first = dataclasses.replace(case.boundaries[0], **(inlet or {"mean_velocity": 0.03}))
    flow = enp.Flow(model=model, **WATER)
    return dataclasses.replace(case, flow=flow, boundaries=[first, *case.boundaries[1:]])


def duct(mesh, *others, inlet=None, outlet="xmax", model="stokes", **fluid):
    return enp.Case(
        mesh=mesh,
        species=[COPPER, SULFATE],
        flow=enp.Flow(model=model, **(fluid or WATER)),
        boundaries=[inlet or enp.Inlet("xmin", mean_velocity=0.01), enp.Outlet(outlet), *others],
    )


def flow_of(case):
    """Without the transport."""
    domain = prepare(case, COMM).coarse
    flow_field = FlowField(domain, Compiler(COMM, Stopwatch(), print), print)
    flow_field.follow(case)
    assert flow_field.failure is None
    return flow_field, domain


def integral(form):
    return COMM.allreduce(fem.assemble_scalar(fem.form(form)))


@pytest.mark.parametrize("model", ["stokes", "navier-stokes"])
def test_a_straight_channel_has_the_parabolas_current(model):
    """Poiseuille's pressure drop is 12 mu U L / h²."""
    result, given = enp.solve(computed(channel(), model)), enp.solve(channel())
    assert result.electrodes["anode"].current == pytest.approx(
        given.electrodes["anode"].current, rel=1e-5
    )
    assert result.flow.pressure_drop == pytest.approx(12e-3 * 0.03 * 0.12 / 0.01**2, rel=1e-5)
    assert (result.flow.flow_rate, result.flow.reynolds) == pytest.approx((3e-4, 600))


def test_a_sweep_computes_the_flow_only_when_it_changes(folder):
    def flows(parameter, values):
        lines, case = (
            [],
            dataclasses.replace(computed(channel()), study=enp.Sweep(parameter, values)),
        )
        return enp.solve(case, progress=lines.append), COMM.bcast(
            str(lines).count("Computing the flow")
        )

    assert flows("boundaries.anode.potential", [0.01, 0.02])[1] == 1
    result, count = flows("boundaries.inlet.mean_velocity", [0.01, 0.03])
    assert count == 2
    assert result.points[1].flow.pressure_drop == pytest.approx(
        3 * result.points[0].flow.pressure_drop
    )
    assert result.electrodes["anode"].current == pytest.approx(
        enp.solve(channel()).electrodes["anode"].current, rel=1e-5
    )
    result.save(folder)
    loaded = enp.load_result(folder)
    assert loaded.flow == result.flow
    assert COMM.allreduce(loaded.velocity().x.array.max(), MPI.MAX) == pytest.approx(
        0.045, rel=1e-5
    )
    assert COMM.allreduce(loaded.pressure().x.array.max(), MPI.MAX) == pytest.approx(
        0.432, rel=1e-5
    )


@pytest.mark.slow
def test_geometric_multigrid_has_the_flow_on_its_coarse_mesh():
    case = computed(channel(enp.ReactorMesh(cells=[12, 6], refine=1)))
    gmg, direct = enp.solve(dataclasses.replace(case, solver=enp.Solver("gmg"))), enp.solve(case)
    assert gmg.electrodes["anode"].current == pytest.approx(
        direct.electrodes["anode"].current, rel=1e-5
    )


CYLINDER = """
SetFactory("OpenCASCADE"); Rectangle(1) = {0, 0, 0, 2.2, 0.41}; Disk(2) = {0.2, 0.2, 0, 0.05};
BooleanDifference(3) = { Surface{1}; Delete; }{ Surface{2}; Delete; }; e = 1e-3;
Physical Curve("xmin") = Curve In BoundingBox{-e, -e, -e, e, 1, e};
Physical Curve("xmax") = Curve In BoundingBox{2.2 - e, -e, -e, 3, 1, e};
Physical Curve("cylinder") = Curve In BoundingBox{0.1, 0.1, -e, 0.3, 0.3, e};
Field[1] = MathEval;
Field[1].F = "min(0.04, 0.003 + 0.15*abs(sqrt((x - 0.2)^2 + (y - 0.2)^2) - 0.05))";
Background Field = 1; Mesh.MeshSizeExtendFromBoundary = 0; Mesh.ElementOrder = 2;
"""


@pytest.mark.thorough
def test_schaefer_and_turek(folder):
    """Benchmark 2D-1, with the reference values that FeatFlow publishes."""
    mesh = enp.MeshFile(write(folder / "cylinder.geo", CYLINDER), unit="m")
    inlet = enp.Inlet("xmin", mean_velocity=0.2)
    case = duct(
        mesh, enp.Wall("cylinder"), inlet=inlet, model="navier-stokes", viscosity=1e-3, density=1
    )
    flow_field, domain = flow_of(case)
    n, u, p = ufl.FacetNormal(domain.mesh), flow_field.velocity, flow_field.pressure
    ds = ufl.ds(domain.tags["cylinder"], subdomain_data=domain.facet_tags, degree=6)
    drag = integral((p * n - 1e-3 * ufl.grad(u) * n)[0] * ds) * 2 / (0.2**2 * 0.1)
    front, back = locate_points(domain.mesh, np.array([[0.15, 0.2], [0.25, 0.2]])).read([p])[:, 0]
    print(drag, front - back, flow_field.result)
    assert drag == pytest.approx(5.57953523384, rel=2e-3)
    assert front - back == pytest.approx(0.11752016697, rel=2e-3)


OBSTACLE = CYLINDER.replace("0.003 + 0.15", "0.015 + 0.3").replace("0.04", "0.07")
QUADRILATERALS = "Mesh.RecombineAll = 1; Mesh.SubdivisionAlgorithm = 1; Mesh.MeshSizeFactor = 2;"


def departure(case):
    """From a uniform concentration."""
    found = enp.solve(case).statistics["Cu"]
    print(found)
    return max(found["max"] / 10 - 1, 1 - found["min"] / 10)


@pytest.mark.parametrize(
    "cells",
    ["Mesh.ElementOrder = 1;", pytest.param(QUADRILATERALS, marks=pytest.mark.slow)],
    ids=["triangles", "curved quadrilaterals"],
)
@pytest.mark.thorough
def test_a_uniform_concentration_stays_so_around_an_obstacle(folder, cells):
    mesh = enp.MeshFile(write(folder / "obstacle.geo", OBSTACLE + cells), unit="cm")
    assert departure(duct(mesh, model="navier-stokes")) < 1e-9


def test_a_rough_velocity_is_projected():
    rough = ["6*0.03*y*(0.01 - y)/0.01**2 * (1 + 0.01*sin(900*x))", 0]
    still = channel(voltage=0)
    result = enp.solve(dataclasses.replace(still, flow=enp.Flow(rough, project=True)))
    assert result.statistics["Cu"] == pytest.approx(
        dict.fromkeys(["min", "max", "mean"], 10), rel=1e-6
    )
    assert not result.warnings
    flow = enp.solve(channel(flow=enp.Flow(channel().flow.velocity, project=True)))
    assert flow.electrodes["anode"].current == pytest.approx(
        enp.solve(channel()).electrodes["anode"].current, rel=1e-9
    )
    with pytest.raises(enp.InputError, match=r"flow\.velocity: .*become another flow"):
        enp.solve(channel(flow=enp.Flow([0.03, 0.01], project=True)))


def test_a_flow_that_would_be_turbulent_is_refused():
    """The channel's hydraulic diameter is 2 cm."""
    with pytest.raises(enp.InputError, match=r"Reynolds number is 6000\. .*turbulent"):
        enp.solve(computed(channel(), mean_velocity=0.3))


@pytest.mark.parametrize(
    ("has_flow", "message"), [(True, "has no `permeability`"), (False, "nothing flows")]
)
def test_a_transfer_that_needs_a_speed_is_refused_where_nothing_flows(has_flow, message):
    keys = {"specific_area": 1e4, "mass_transfer_coefficient": "1.6e-4*speed^0.4"}
    felt = enp.Porous("felt", where="x < 5e-5", porosity=0.9, reactions=[PLATING], **keys)
    case = computed(channel()) if has_flow else film()
    with pytest.raises(enp.InputError, match=f"mass_transfer_coefficient: .*{message}"):
        enp.solve(dataclasses.replace(case, regions=[felt]))


def square_duct_drop(side, length):
    """By the series for a rectangle: f Re = 56.91."""
    series = sum(math.tanh(n * math.pi / 2) / n**5 for n in range(1, 99, 2))
    return 12e-3 * 0.01 * length / side**2 / (1 - 192 / math.pi**5 * series)


@pytest.mark.parametrize(
    ("kind", "model"),
    [
        ("hexahedron", "navier-stokes"),
        pytest.param("tetrahedron", "stokes", marks=pytest.mark.slow),
    ],
)
@pytest.mark.thorough
def test_a_square_duct_by_its_symmetric_quarter(kind, model):
    counts = []
    for cells in ([8, 3, 3], [16, 6, 6]):
        mesh = enp.BoxMesh(size=[2e-2, 1e-3, 1e-3], cells=cells, cell_type=kind)
        flow_field, _ = flow_of(duct(mesh, enp.Symmetry("ymax"), enp.Symmetry("zmax"), model=model))
        counts.append(flow_field.result.iterations["linear"])
    print(counts, flow_field.result.pressure_drop / square_duct_drop(2e-3, 2e-2) - 1)
    assert flow_field.result.pressure_drop == pytest.approx(square_duct_drop(2e-3, 2e-2), rel=1e-3)
    assert counts[1] <= min(1.5 * counts[0], 90)
    divergence = integral(abs(ufl.div(flow_field.velocity)) * ufl.dx(degree=2))
    assert divergence < 1e-11 * flow_field.result.flow_rate


@pytest.mark.thorough
def test_a_cubic_flow_on_flat_tetrahedra_is_far_nearer_the_exact_one():
    """The pressure drop of a square duct is from Shah and London."""
    mesh = enp.BoxMesh(size=[2e-2, 1e-3, 1e-3], cells=[6, 2, 2], cell_type="tetrahedron")
    case = duct(mesh, enp.Symmetry("ymax"), enp.Symmetry("zmax"), model="navier-stokes")
    errors = []
    for degree in (2, 3):
        numerics = enp.Discretization(tolerance=None, flow_degree=degree)
        flow_field, _ = flow_of(dataclasses.replace(case, discretization=numerics))
        errors.append(abs(flow_field.result.pressure_drop / square_duct_drop(2e-3, 2e-2) - 1))
    assert errors[1] < errors[0] / 5
    assert flow_field.result.iterations["linear"] <= 100
    divergence = integral(abs(ufl.div(flow_field.velocity)) * ufl.dx(degree=2))
    assert divergence < 1e-11 * flow_field.result.flow_rate


def test_stretched_cells_take_few_iterations():
    """The reactor's are up to 150 times as long as thick."""
    flow_field, _ = flow_of(
        computed(enp.load_case("reactor", {"mesh.cells": [32, 16, 4]}), "navier-stokes")
    )
    print(flow_field.result)
    assert flow_field.result.iterations["linear"] <= 60


def test_a_slanted_plane_of_symmetry(folder):
    """Half of a channel, turned by 30 degrees."""
    script = """Point(1) = {0, 0, 0}; Point(2) = {-0.5, Sqrt(0.75), 0}; Line(1) = {1, 2};
    Transfinite Curve{1} = 5;
    a[] = Extrude {10*Sqrt(0.75), 5, 0} { Curve{1}; Layers{9}; Recombine; };
    Physical Curve("xmin") = {1}; Physical Curve("xmax") = {a[0]}; Physical Curve("axis") = {a[2]};
    """
    mesh = enp.MeshFile(write(folder / "slanted.geo", script), unit="mm")
    flow_field, _ = flow_of(duct(mesh, enp.Symmetry("axis")))
    assert flow_field.result.pressure_drop == pytest.approx(12e-3 * 0.01 * 0.01 / 2e-3**2, rel=1e-6)


def test_a_plug_develops_into_the_parabola():
    """At Re = 500. Downstream, the centre moves at 1.5 times the mean."""
    inlet = enp.Inlet("xmin", velocity=[0.25, 0])
    mesh = enp.BoxMesh(size=[0.03, 1e-3], cells=[40, 12], growth=[1.1, 1])
    flow_field, domain = flow_of(duct(mesh, inlet=inlet, model="navier-stokes"))
    speed = fem.Function(fem.functionspace(domain.mesh, ("DG", 2)))
    speed.interpolate(
        fem.Expression(flow_field.velocity[0], speed.function_space.element.interpolation_points)
    )
    assert flow_field.result.reynolds == pytest.approx(500)
    assert locate_points(domain.mesh, np.array([[0.029, 5e-4]])).read([speed]) == pytest.approx(
        0.375, rel=2e-3
    )


def test_a_flow_that_does_not_converge_fails_the_solve(monkeypatch):
    monkeypatch.setattr(picard, "_MAX_STEPS", 1)
    with pytest.raises(enp.ConvergenceError, match="flow's residual fell only to") as caught:
        enp.solve(computed(channel(), "navier-stokes", velocity=[0.03, 0]))
    assert not caught.value.result.converged


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("flow", {"model": "stokes"}, "viscosity: this key is required"),
        ("flow", {"model": "navier-stokes", "viscosity": 1}, "density: this key is required"),
        ("flow.velocity", [1, 0, 0], "not both"),
        ("flow", {"velocity": [1, 0, 0]}, "inlet.mean_velocity: only a computed flow"),
        ("boundaries.inlet", {"type": "inlet"}, "mean_velocity: a computed flow needs this"),
        ("boundaries.outlet.type", "wall", "needs an outlet"),
    ],
)
def test_a_mistake_is_named(key, value, message):
    with pytest.raises(enp.InputError, match=message):
        enp.load_case("spacer", {key: value})


def test_an_inlet_that_points_out_is_refused():
    with pytest.raises(enp.InputError, match="point into the cell"):
        enp.solve(computed(channel(), velocity=[-0.03, 0]))
