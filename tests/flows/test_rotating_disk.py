"""Von Kármán's flow toward a rotating disk."""

import dataclasses
import math

import pytest
from benches import WATER, outline
from first_drawings import BULK, OXIDATION, SPECIES, D, cell, working
from helpers import FARADAY

import enp_dolfinx as enp
from enp_dolfinx.physics.given import von_karman

pytestmark = pytest.mark.parallel
FLOW = enp.Flow(model="rotating-disk", rotation="1600 rpm", **WATER)


def levich(rotation, diffusivity=D, nu=1e-6):
    """With Newman's correction, which needs the full velocity profile."""
    schmidt = nu / diffusivity
    correction = 1 + 0.298 * schmidt ** (-1 / 3) + 0.14514 * schmidt ** (-2 / 3)
    return 0.62048 * FARADAY * BULK * math.sqrt(rotation * nu) * schmidt ** (-2 / 3) / correction


def on_the_axis(height=1e-3, far=None, **changes):
    boundaries = [working("xmin"), far or enp.Reservoir("xmax", potential=0)]
    return cell(
        enp.BoxMesh(size=[height], cells=[10]), boundaries, 2e-4, **{"flow": FLOW} | changes
    )


def test_the_profile_is_the_published_one():
    """Rogers and Lance (1960) have F'(0) = 0.510233 and H(∞) = -0.88447."""
    profile = von_karman._profile()
    assert -profile.coef[2] * von_karman._DECAY**2 == pytest.approx(0.510233, rel=1e-5)
    assert profile(1) == pytest.approx(-0.88447, rel=1e-5)


@pytest.mark.thorough
def test_a_levich_plot():
    sweep = enp.Sweep("flow.rotation", ["100 rpm", "1600 rpm", "10000 rpm"])
    result = enp.solve(on_the_axis(study=sweep))
    for point in result.points:
        assert point.electrodes["xmin"].current == pytest.approx(levich(point.value), rel=3e-4)
    assert result.warnings == () and result.value == pytest.approx(10000 * math.pi / 30)


@pytest.mark.thorough
def test_a_small_schmidt_number():
    """At Sc = 100, Newman's correction is 7%, and is itself good to 0.1%."""
    species = [dataclasses.replace(SPECIES[0], diffusivity=1e-8), *SPECIES[1:]]
    current = enp.solve(on_the_axis(species=species)).electrodes["xmin"].current
    assert current == pytest.approx(levich(FLOW.rotation, 1e-8), rel=2e-3)


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("viscosity", "share", "error"),
    [(1, 0.2555, 0.01), pytest.param(1e-3, 0.2662, 3e-3, marks=pytest.mark.slow)],
)
def test_a_ring_collects_its_share(folder, viscosity, share, error):
    """Albery's 0.2555 for these radii is the limit of a high Schmidt number. The value at Sc = 1000
    is from finite differences that march outward through the full velocity profile."""
    corners = [*((x, 0) for x in (0, 2.5, 3.25, 3.75, 5)), (5, 1), (0, 1)]
    couple = enp.Reaction(
        "couple", reduced={"A": 1}, oxidized={"P": 1}, electrons=1, rate_constant=1
    )
    product = enp.Species("P", charge=1, diffusivity=D, concentration=0)
    boundaries = [
        enp.Electrode("disk", where="y <= 0 and x <= 2.5e-3", reactions=[couple], potential=0.4),
        enp.Electrode(
            "ring", where="y <= 0 and 3.25e-3 <= x <= 3.75e-3", reactions=[couple], potential=-0.4
        ),
        enp.Reservoir("top", where="y >= 1e-3", potential=0),
        enp.Outlet("rim", where="x >= 5e-3"),
    ]
    mesh = outline(folder, corners, axisymmetric=True)
    flow = dataclasses.replace(FLOW, viscosity=f"{viscosity} Pa s")
    result = enp.solve(cell(mesh, boundaries, 2e-3, flow=flow, species=[*SPECIES, product]))
    disk, ring = result.electrodes["disk"], result.electrodes["ring"]
    expected = levich(FLOW.rotation, nu=viscosity / 1000)
    assert disk.current / disk.area == pytest.approx(expected, rel=2e-3)
    assert -ring.current / disk.current == pytest.approx(share, rel=error)
    assert result.warnings == ()


@pytest.mark.parametrize("text", ["1500 rpm", "25 Hz", "25 rev/s", "157.07963 rad/s", 157.07963])
def test_a_speed_in_any_usual_unit(text):
    assert dataclasses.replace(FLOW, rotation=text).rotation == pytest.approx(50 * math.pi)


def test_what_would_give_a_wrong_current_is_refused():
    with pytest.raises(enp.InputError, match="turns or radians"):
        dataclasses.replace(FLOW, rotation="1500 1/min")
    with pytest.raises(enp.InputError, match=r"flow.velocity: in 1D.*rotating-disk"):
        enp.solve(on_the_axis(flow=enp.Flow(["-1.1e6 * x**2"])))
    with pytest.raises(enp.InputError, match="Make that a reservoir"):
        enp.solve(on_the_axis(far=enp.Electrode("xmax", reactions=[OXIDATION], potential=0)))
    with pytest.raises(enp.InputError, match="axisymmetric = true"):
        enp.solve(dataclasses.replace(on_the_axis(), mesh=enp.BoxMesh(size=[1e-3] * 2, cells=2)))
