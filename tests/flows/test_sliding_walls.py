"""Flows that a wall drives."""

import math

import numpy as np
import pytest
import ufl
from benches import WATER
from dolfinx import fem
from first_drawings import PER_CONDUCTANCE, D, cell, drawing, working

import enp_dolfinx as enp

pytestmark = [pytest.mark.parallel, pytest.mark.thorough]
STOKES = enp.Flow(model="stokes", **WATER)
TRACER = [enp.Species("O2", concentration=1)]


def error(result, exact):
    """Relative, in the mean square."""
    given = ufl.as_vector(exact(*ufl.SpatialCoordinate(result.mesh)))
    norms = (fem.form(ufl.dot(u, u) * ufl.dx(degree=6)) for u in (result.velocity() - given, given))
    wrong, whole = (result.mesh.comm.allreduce(fem.assemble_scalar(norm)) for norm in norms)
    return math.sqrt(wrong / whole)


def test_a_belt_drags_liquid_through_a_channel():
    """Couette's flow is linear, and needs no pressure."""
    case = enp.Case(
        mesh=enp.BoxMesh(size=[4e-3, 1e-3], cells=[8, 4]),
        species=TRACER,
        flow=STOKES,
        boundaries=[
            enp.Inlet("xmin", mean_velocity=5e-3),
            enp.Outlet("xmax"),
            enp.Wall("ymax", velocity=[0.01, 0]),
        ],
    )
    result = enp.solve(case)
    assert error(result, lambda x, y: [10 * y, 0]) < 1e-6 and abs(result.flow.pressure_drop) < 1e-7


def test_a_cylinder_turns_inside_another(folder):
    """Between radii of 1 and 2 mm, Couette's angular speed is (4 mm²/r² - 1)/3 of the inner one."""
    script = 'SetFactory("OpenCASCADE"); Disk(1) = {0, 0, 0, 2}; Disk(2) = {0, 0, 0, 1};\n'
    script += "BooleanDifference{ Surface{1}; Delete; }{ Surface{2}; Delete; }\n"
    case = enp.Case(
        mesh=drawing(folder, script + "Mesh.MeshSizeMax = 0.2; Mesh.ElementOrder = 2;\n"),
        species=TRACER,
        flow=enp.Flow(model="navier-stokes", **WATER),
        boundaries=[enp.Wall("rotor", where="x*x + y*y < 2e-6", velocity=["-10*y", "10*x"])],
    )
    result = enp.solve(case)
    turning = lambda x, y: 10 * (4e-6 / (x * x + y * y) - 1) / 3  # noqa: E731
    assert error(result, lambda x, y: [-y * turning(x, y), x * turning(x, y)]) < 2e-3
    assert result.flow.reynolds == pytest.approx(20, rel=1e-3) and result.flow.flow_rate == 0
    assert result.statistics["O2"]["min"] == pytest.approx(1, abs=1e-5) and result.warnings == ()


@pytest.mark.parametrize("cell_type", ["hexahedron", "tetrahedron"])
def test_a_lid_drives_a_long_cavity(cell_type):
    """Far from the ends, no net flow passes, so the pressure rises by 6 μ U/h²."""
    mesh = enp.BoxMesh(size=[8e-3, 1e-3, 1e-3], cells=[24, 4, 2], cell_type=cell_type)
    boundaries = [
        enp.Wall("ymax", velocity=[0.01, 0, 0]),
        enp.Symmetry("zmin"),
        enp.Symmetry("zmax"),
    ]
    result = enp.solve(enp.Case(mesh=mesh, species=TRACER, flow=STOKES, boundaries=boundaries))
    pressure, comm = result.pressure(), result.mesh.comm
    x = pressure.function_space.tabulate_dof_coordinates()[:, 0]
    x, p = (np.concatenate(comm.allgather(v[abs(x - 4e-3) < 2e-3])) for v in (x, pressure.x.array))
    assert np.polyfit(x, p, 1)[0] == pytest.approx(6 * 1e-3 * 0.01 / 1e-6, rel=2e-3)


@pytest.mark.slow
def test_a_belt_feeds_an_electrode():
    """Lévêque's mean flux under a shear rate s is 0.8075 c (D² s/L)^(1/3)."""
    boundaries = [
        enp.Inlet("xmin", mean_velocity=0.05),
        enp.Outlet("xmax"),
        enp.Wall("ymax", velocity=[0.1, 0]),
        working(where="y <= 0 and 2e-3 <= x <= 6e-3"),
        enp.Reservoir("counter", where="y <= 0 and 8e-3 <= x <= 10e-3", potential=0),
    ]
    result = enp.solve(
        cell(enp.BoxMesh(size=[12e-3, 1e-3], cells=[6, 2]), boundaries, 2e-3, flow=STOKES)
    )
    expected = 0.8075 * PER_CONDUCTANCE * (100 * 4e-3**2 / D) ** (1 / 3)
    assert result.electrodes["working"].current == pytest.approx(expected, rel=2e-3)


def test_a_wall_that_cannot_slide_so_is_refused():
    box = {"mesh": enp.BoxMesh(size=[1e-3] * 2, cells=2), "species": TRACER}
    with pytest.raises(enp.InputError, match=r"ymax.velocity: .*along the wall"):
        enp.solve(enp.Case(**box, flow=STOKES, boundaries=[enp.Wall("ymax", velocity=[0, 0.01])]))
    with pytest.raises(enp.InputError, match="only a computed flow"):
        enp.Case(**box, boundaries=[enp.Wall("ymax", velocity=[0.01, 0])])
