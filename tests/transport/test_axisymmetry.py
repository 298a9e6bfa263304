"""Round cells, from half of their section."""

import dataclasses
import math

import numpy as np
import pytest
from benches import REVERSIBLE, STIRRED, WATER, inlaid_disk, outline
from first_drawings import BULK, PER_CONDUCTANCE, D, cell, working
from helpers import COPPER, FARADAY, PLATING, SULFATE, THERMAL_VOLTAGE, iterate

import enp_dolfinx as enp

pytestmark = pytest.mark.parallel
RADIUS = 1e-5


def disk_limit(folder, ratio, tolerance, **changes):
    boundaries = [working("disk"), enp.Reservoir("bulk", potential=0)]
    return enp.solve(cell(inlaid_disk(folder, ratio), boundaries, tolerance, **changes))


@pytest.mark.thorough
def test_the_limiting_current_of_an_inlaid_disk(folder):
    """4 n F D c a, in series with what the hemisphere leaves out (Newman)."""
    result = disk_limit(folder, 100, 1e-3)
    disk = result.electrodes["disk"]
    expected = PER_CONDUCTANCE * RADIUS / (1 / 4 - 1 / (200 * math.pi))
    assert disk.current == pytest.approx(expected, rel=1e-3) and result.accuracy == "met"
    assert disk.area == pytest.approx(math.pi * RADIUS**2)
    table = result.profile("disk")
    assert table["area"] @ table["current_density"] == pytest.approx(disk.current)
    assert table["distance"] == pytest.approx(table["x"])

    result.save(folder / "out")
    assert "Current (A)" in (folder / "out" / "report.html").read_text()
    left, right = enp.load_result(folder / "out").plot_fields(["A"]).axes[0].get_xlim()
    assert left == pytest.approx(-right)


@pytest.mark.slow
def test_an_inlaid_disk_after_a_step(folder):
    """Shoup and Szabo's formula, which is good to 0.6%."""
    times = RADIUS**2 / (4 * D) * np.array([0.1, 1, 10])
    result = disk_limit(folder, 30, 3e-3, study=enp.Transient(times))
    for point in result.points:
        root = math.sqrt(4 * D * point.value) / RADIUS
        factor = 0.7854 + 0.8862 / root + 0.2146 * math.exp(-0.7823 / root)
        expected = 4 * FARADAY * D * BULK * RADIUS * factor
        assert point.electrodes["disk"].current == pytest.approx(expected, rel=6e-3)


def test_the_resistance_of_an_inlaid_disk(folder):
    """Newman's primary distribution: 1/(4κa), less 1/(2πκR)."""
    disk = enp.Electrode("disk", reactions=[REVERSIBLE], current="1 uA")
    case = enp.Case(
        mesh=inlaid_disk(folder, 100),
        electrolyte=STIRRED,
        boundaries=[disk, enp.Reservoir("bulk", potential=0)],
        discretization=enp.Discretization(tolerance=1e-4),
    )
    resistance = (1 / 4 - 1 / (200 * math.pi)) / (10 * RADIUS)
    potential = enp.solve(case).electrodes["disk"].potential
    assert potential == pytest.approx(1e-6 * resistance, rel=1e-3)


@pytest.mark.thorough
def test_a_closed_coaxial_cell_keeps_its_salt(folder):
    """A 2:2 salt between cylinders has c = a + b ln r, with the bulk as its mean over the volume.
    The current is -4 F D b for each radian and metre."""
    inner, outer, height, current = 1e-4, 4e-4, 1e-4, 2e-7
    corners = [(inner, 0), (outer, 0), (outer, height), (inner, height)]
    case = enp.Case(
        mesh=outline(folder, corners, "m", 3e-5, axisymmetric=True),
        species=[COPPER, SULFATE],
        boundaries=[
            enp.Electrode("wire", where=f"x <= {inner}", reactions=[PLATING], current=current),
            enp.Electrode("can", where=f"x >= {outer}", reactions=[PLATING], potential=0),
        ],
        discretization=enp.Discretization(degree=3),
        probes={"wire": [inner, 0]},
    )
    slope = -current / (4 * FARADAY * COPPER.diffusivity * 2 * math.pi * height)
    mean_log = outer**2 * math.log(outer / inner) / (outer**2 - inner**2) - 0.5
    result = iterate(case)
    assert result.probes["wire"]["Cu"] == pytest.approx(10 - slope * mean_log, rel=1e-5)
    drop = (
        THERMAL_VOLTAGE
        / 2
        * math.log(result.statistics["Cu"]["max"] / result.statistics["Cu"]["min"])
    )
    assert np.ptp(list(result.statistics["potential"].values())) == pytest.approx(drop, rel=1e-3)


def tube(folder, flow, mean_velocity):
    """A ring of 2 mm in a tube with a radius of 0.5 mm, as first drawn."""
    corners = [(0, 0), *((0.5, y) for y in (0, 1, 3, 4, 7, 8)), (0, 8)]
    couple = enp.Reaction(
        "couple",
        reduced={"ferro": 1},
        oxidized={"ferri": 1},
        electrons=1,
        exchange_current_density=1e3,
    )
    return enp.Case(
        mesh=outline(folder, corners, axisymmetric=True),
        species=[
            enp.Species("ferri", charge=-3, diffusivity=7.6e-10, concentration=10),
            enp.Species("ferro", charge=-4, diffusivity=6.5e-10, concentration=20),
            enp.Species("K", charge=1, diffusivity=19.6e-10, concentration=1110),
            enp.Species("Cl", charge=-1, diffusivity=20.3e-10, concentration=1000),
        ],
        flow=flow,
        boundaries=[
            enp.Inlet("inlet", where="y <= 0", mean_velocity=mean_velocity),
            enp.Outlet("outlet", where="y >= 0.008"),
            enp.Electrode(
                "ring", where="x > 0 and 0.001 <= y <= 0.003", reactions=[couple], potential=-0.4
            ),
            enp.Electrode(
                "counter", where="x > 0 and 0.004 <= y <= 0.007", reactions=[couple], potential=0
            ),
        ],
        discretization=enp.Discretization(tolerance=1e-3),
    )


@pytest.mark.thorough
@pytest.mark.parametrize(
    "is_computed", [True, pytest.param(False, marks=pytest.mark.slow)], ids=["computed", "given"]
)
def test_a_ring_in_a_tube(folder, is_computed):
    """The current is from continuous elements on a graded section, and is good to 0.05%. The
    pressure drop is Hagen and Poiseuille's."""
    computed = enp.Flow(model="navier-stokes", viscosity=1e-3, density=1045), 0.05
    given = enp.Flow([0, "0.1 * (1 - (x/5e-4)**2)"]), None
    result = enp.solve(tube(folder, *computed if is_computed else given))
    assert result.electrodes["ring"].current == pytest.approx(-2.3156e-4, rel=1e-3)
    assert result.outlets["outlet"].flow_rate == pytest.approx(0.05 * math.pi * 5e-4**2)
    assert result.warnings == ()
    if is_computed:
        assert result.flow.pressure_drop == pytest.approx(
            8 * 1e-3 * 0.05 * 8e-3 / 5e-4**2, rel=1e-4
        )
        assert result.velocity().x.array.max() <= 0.10001


@pytest.mark.thorough
def test_a_radial_flow_between_two_disks(folder):
    """In creeping flow, the pressure falls by 6 μ Q ln(R/r) / (π h³). That needs the hoop stress:
    at these radii, leaving it out would change the drop by a tenth."""
    inner, outer, gap = 1e-3, 3e-3, 1e-3
    corners = [(inner, 0), (outer, 0), (outer + 3 * gap, 0), (outer + 3 * gap, gap), (inner, gap)]
    case = enp.Case(
        mesh=outline(folder, corners, "m", gap / 8, axisymmetric=True),
        species=[enp.Species("O2", concentration=1)],
        flow=enp.Flow(model="stokes", **WATER),
        boundaries=[
            enp.Inlet("inlet", where=f"x <= {inner}", mean_velocity=1e-3),
            enp.Outlet("outlet", where=f"x >= {outer + 3 * gap}"),
        ],
    )
    result = enp.solve(case)
    pressure = result.pressure()
    r, comm = pressure.function_space.tabulate_dof_coordinates()[:, 0], result.mesh.comm
    r, p = (np.concatenate(comm.allgather(v[r <= outer])) for v in (r, pressure.x.array))
    expected = -6 * 1e-3 * (2 * math.pi * inner * gap * 1e-3) / (math.pi * gap**3)
    assert np.polyfit(np.log(r), p, 1)[0] == pytest.approx(expected, rel=2e-3)
    assert result.statistics["O2"]["min"] == pytest.approx(1, abs=1e-6)


@pytest.mark.parametrize(
    ("corners", "where", "message"),
    [
        ([(-1, 0), (1, 0), (1, 1), (-1, 1)], "y <= 0", "mesh.axisymmetric: the mesh crosses"),
        ([(0, 0), (1, 0), (1, 1), (0, 1)], "x <= 0", "boundaries.working: it lies on the axis"),
    ],
)
def test_a_mesh_or_an_electrode_that_misplaces_the_axis(folder, corners, where, message):
    case = cell(outline(folder, corners, axisymmetric=True), [working(where=where)], None)
    with pytest.raises(enp.InputError, match=message):
        enp.solve(case)


def test_axisymmetry_needs_a_section_and_currents_in_amperes():
    line = enp.BoxMesh(size=[1e-3], cells=[4], axisymmetric=True)
    with pytest.raises(enp.InputError, match="needs a 2D mesh"):
        enp.solve(cell(line, [working("xmin")], None))
    disk = dataclasses.replace(working("ymin"), potential=None, current="1 mA/cm")
    square = enp.BoxMesh(size=[1e-3, 1e-3], cells=2, axisymmetric=True)
    with pytest.raises(enp.InputError, match=r"axisymmetric, so .* a current, such as"):
        enp.solve(cell(square, [disk, enp.Reservoir("ymax", potential=0)], None))
