"""Flow through porous regions, against the closed forms that each test names."""

import math

import pytest

import enp_dolfinx as enp

pytestmark = [pytest.mark.parallel, pytest.mark.thorough]
LENGTH, GAP, SPEED, MU = 8e-3, 1e-3, 0.01, 1e-3


def duct(regions, cells=(8, 4), boundaries=None, cell_type=None, **more):
    shape = {"cell_type": cell_type} if cell_type else {}
    return enp.Case(
        mesh=enp.BoxMesh(size=[LENGTH, GAP, GAP][: len(cells)], cells=cells, **shape),
        species=[enp.Species("dye", charge=0, diffusivity=1e-9, concentration=1)],
        flow=enp.Flow(model="stokes", viscosity=MU),
        regions=regions,
        boundaries=boundaries or [enp.Inlet("xmin", mean_velocity=SPEED), enp.Outlet("xmax")],
        **more,
    )


def bed(permeability, where="x > -1", name="bed", porosity=0.8):
    return enp.Porous(name, where=where, porosity=porosity, permeability=permeability)


def mobility(permeability, gap=GAP, porosity=0.8):
    """Brinkman's mean speed between plates, for each Pa/m."""
    b = gap / 2 * math.sqrt(porosity / permeability)
    return permeability / MU * (1 - math.tanh(b) / b)


@pytest.mark.parametrize("cell_type", ["quadrilateral", "triangle"])
@pytest.mark.parametrize(
    ("permeability", "across"), [(1e-4, 4), (1e-7, 8), (1e-9, 16), (1e-11, 4), (1e-15, 4)]
)
def test_a_filled_channel_follows_brinkman_from_stokes_to_darcy(permeability, across, cell_type):
    result = enp.solve(duct([bed(permeability)], (16, across), cell_type=cell_type))
    drop = SPEED * LENGTH / mobility(permeability)
    assert result.flow.pressure_drop == pytest.approx(drop, rel=2e-3)
    assert result.outlets["xmax"].flow_rate == pytest.approx(SPEED * GAP, rel=1e-9)
    assert result.statistics["dye"]["min"] == pytest.approx(1, rel=1e-6)


@pytest.mark.thorough
@pytest.mark.parametrize("cell_type", ["quadrilateral", "triangle"])
@pytest.mark.parametrize("permeability", [1e-7, 1e-11])
def test_a_cubic_flow_passes_from_a_channel_into_a_bed_as_a_quadratic_one(permeability, cell_type):
    """The comparison is with a quadratic flow on a mesh that is four times as fine."""
    plug = bed(permeability, f"{LENGTH / 4} < x < {3 * LENGTH / 4}")
    cubic = enp.Discretization(tolerance=None, flow_degree=3)
    found = enp.solve(duct([plug], (16, 4), cell_type=cell_type, discretization=cubic))
    fine = enp.solve(duct([plug], (64, 16), cell_type=cell_type))
    assert found.flow.pressure_drop == pytest.approx(fine.flow.pressure_drop, rel=5e-3)


def test_beds_side_by_side_share_the_flow_by_their_permeabilities():
    regions = [bed(1e-13, f"y < {GAP / 2}", "open"), bed(1e-17, f"y > {GAP / 2}", "tight")]
    drop = enp.solve(duct(regions, (16, 4))).flow.pressure_drop
    assert drop == pytest.approx(2 * SPEED * LENGTH * MU / (1e-13 + 1e-17), rel=3e-3)


def test_a_plug_in_a_channel_has_darcys_pressure_drop():
    plug = bed(1e-14, f"{LENGTH / 4} < x < {3 * LENGTH / 4}")
    drop = enp.solve(duct([plug], (32, 4))).flow.pressure_drop
    assert drop == pytest.approx(MU * SPEED * LENGTH / 2 / 1e-14, rel=2e-3)


def test_a_channel_slips_over_a_bed_as_beavers_and_joseph_found():
    """With Brinkman's equation, the slip length is the root of permeability times porosity."""
    h, slip = GAP / 2, math.sqrt(1e-10 * 0.8)
    rate = h**3 / 12 * (1 + 3 * (slip + 2 * 1e-10 / h) / (h + slip)) + 1e-10 * h
    drop = enp.solve(duct([bed(1e-10, f"y < {h}")], (16, 32))).flow.pressure_drop
    assert drop == pytest.approx(MU * SPEED * GAP * LENGTH / rate, rel=2e-3)


@pytest.mark.slow
def test_multigrid_copes_with_the_tiny_entries_of_a_tight_bed():
    """The pressure has enough nodes for multigrid, and Darcy's matrix has entries of 1e-17."""
    result = enp.solve(duct([bed(1e-16)], (48, 10, 10)))
    assert result.flow.pressure_drop == pytest.approx(MU * SPEED * LENGTH / 1e-16, rel=2e-3)
    assert result.flow.iterations["linear"] <= 50


def two_channels(**changes):
    ends = {
        "in1": enp.Inlet("in1", where=f"x <= 0 and y <= {0.4 * GAP}", mean_velocity=SPEED),
        "in2": enp.Inlet(
            "in2", where=f"x >= {LENGTH} and y >= {0.6 * GAP}", mean_velocity=2 * SPEED
        ),
        "out1": enp.Outlet("out1", where=f"x >= {LENGTH} and y <= {0.4 * GAP}"),
        "out2": enp.Outlet("out2", where=f"x <= 0 and y >= {0.6 * GAP}"),
    }
    wall = enp.Membrane("wall", where=f"{0.4 * GAP} < y < {0.6 * GAP}", fixed_charge=0)
    return duct([wall], (8, 5), list(filter(None, (ends | changes).values())))


def test_channels_on_either_side_of_a_membrane_have_their_own_flows():
    """Poiseuille's, in opposite directions."""
    result = enp.solve(two_channels())
    rates = [result.outlets[name].flow_rate for name in ("out1", "out2")]
    assert rates == pytest.approx([0.4 * GAP * SPEED, 0.8 * GAP * SPEED], rel=1e-9)
    drop = 12 * MU * 1.5 * SPEED * LENGTH / (0.4 * GAP) ** 2
    assert result.flow.pressure_drop == pytest.approx(drop, rel=1e-5)


def test_a_channel_needs_an_outlet_of_its_own():
    with pytest.raises(enp.InputError, match=r"in2: what enters here cannot reach an outlet"):
        enp.solve(two_channels(out2=None))


def test_no_flow_enters_a_region_with_no_permeability():
    with pytest.raises(enp.InputError, match=r"xmin: no liquid can pass here"):
        enp.solve(duct([bed(None)]))
