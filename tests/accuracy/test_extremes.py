"""A maximum or a minimum that is held to the tolerance is right, wherever it lies."""

import math

import numpy as np
import pytest
from helpers import FARADAY, write

import enp_dolfinx as enp

pytestmark = [pytest.mark.parallel, pytest.mark.default_tolerance]

LENGTH, D, SOURCE = 1e-3, 1e-9, 0.01
# A disk of radius 1 mm. The counter electrode is a confocal spheroid, and so an equipotential.
DISK = """
Point(1) = {0, 0, 0}; Point(2) = {1, 0, 0}; Point(3) = {Sqrt(10), 0, 0}; Point(4) = {0, 3, 0};
Line(1) = {1, 2}; Line(2) = {2, 3}; Ellipse(3) = {3, 1, 3, 4}; Line(4) = {4, 1};
Curve Loop(1) = {1:4}; Plane Surface(1) = {1};
Physical Curve("disk") = {1}; Physical Curve("far") = {3}; Physical Surface("bath") = {1};
"""
COPPER = enp.Deposit(molar_mass=0.06355, density=8960)
CURRENT = -1e-3
MEAN_GROWTH = -CURRENT / (math.pi * 1e-6) * 0.06355 / 8960 / (2 * FARADAY)


def generation(**changes):
    """A uniform source between two sinks. Its peak lies in the middle of the second cell."""
    return enp.Case(
        mesh=enp.BoxMesh(size=[LENGTH], cells=[3]),
        species=[enp.Species("A", charge=0, diffusivity=D, concentration=0, source=SOURCE)],
        boundaries=[enp.Reservoir("xmin"), enp.Reservoir("xmax")],
        discretization=enp.Discretization(outputs=["fields.A.max"]),
        **changes,
    )


def test_a_peak_between_the_nodes():
    """The parabola's is S L² / (8 D). The nodes of the mesh as given have 11% less."""
    result = enp.solve(generation())
    assert result.accuracy == "met"
    assert result.statistics["A"]["max"] == pytest.approx(SOURCE * LENGTH**2 / (8 * D), rel=0.01)


def test_a_peak_between_the_nodes_in_a_transient():
    """By the first term of Fourier's series. The second is below 1e-11 of it."""
    time = 300
    result = enp.solve(generation(study=enp.Transient(times=[time])))
    decay = 32 / math.pi**3 * math.exp(-(math.pi**2) * D * time / LENGTH**2)
    expected = SOURCE * LENGTH**2 / (8 * D) * (1 - decay)
    assert result.accuracy == "met"
    assert result.statistics["A"]["max"] == pytest.approx(expected, rel=0.01)


def plated_disk(folder, outputs=(), **kinetics):
    copper = enp.Reaction("copper", electrons=2, deposit=COPPER, **kinetics)
    return enp.Case(
        mesh=enp.MeshFile(write(folder / "disk.geo", DISK), unit="mm", axisymmetric=True),
        electrolyte=enp.Electrolyte("well-stirred", conductivity=10),
        boundaries=[
            enp.Electrode("disk", reactions=[copper], current=CURRENT),
            enp.Reservoir("far", potential=0),
        ],
        discretization=enp.Discretization(outputs=outputs),
    )


def test_a_disk_that_plates_everywhere_dissolves_nowhere(folder):
    """The primary distribution has half of its mean at the centre, and no bound at the edge
    (Newman, J. Electrochem. Soc. 113, 1966)."""
    result = enp.solve(plated_disk(folder, kinetics="nernst"))
    assert result.electrodes["disk"].growth_rate["min"] == pytest.approx(MEAN_GROWTH / 2, rel=0.01)
    profile = result.profile("disk")
    if profile is not None:
        assert np.all(profile["current_density"] < 0) and np.all(profile["growth_rate"] > 0)
        total = profile["current_density"] @ profile["area"]
        assert total == pytest.approx(CURRENT, rel=1e-5)


@pytest.mark.thorough
def test_the_least_growth_of_a_reversible_disk_can_be_held(folder):
    """As above."""
    path = "electrodes.disk.growth_rate.min"
    result = enp.solve(plated_disk(folder, [path], kinetics="nernst"))
    error = abs(result.electrodes["disk"].growth_rate["min"] - MEAN_GROWTH / 2)
    assert result.accuracy == "met" and error <= 1.5 * result.errors[path]


@pytest.mark.thorough
def test_the_greatest_growth_is_at_the_electrodes_very_edge():
    """A reactant enters at its bulk concentration, and plates at first order from the inlet on. In
    plug flow with little diffusion along it, the rate is k c at the inlet, and less everywhere
    else."""
    rate_constant = 1e-5
    law = f"-{FARADAY * rate_constant}*c[A]"
    plating = enp.Reaction("r", oxidized={"A": 1}, electrons=1, kinetics=law, deposit=COPPER)
    case = enp.Case(
        mesh=enp.BoxMesh(size=[0.02, 5e-4], cells=[10, 4]),
        species=[enp.Species("A", charge=0, diffusivity=D, concentration=1)],
        flow=enp.Flow([0.1, 0]),
        boundaries=[
            enp.Inlet("xmin"),
            enp.Outlet("xmax"),
            enp.Electrode("ymin", reactions=[plating], potential=0),
        ],
        discretization=enp.Discretization(outputs=["electrodes.ymin.growth_rate.max"]),
    )
    result = enp.solve(case)
    assert result.accuracy == "met"
    greatest = result.electrodes["ymin"].growth_rate["max"]
    assert greatest == pytest.approx(rate_constant * 0.06355 / 8960, rel=0.01)


def test_the_derivative_of_a_peak_between_the_nodes():
    """With c0 at one end, the peak is at x = L/2 - c0 D/(S L), and it rises by 1 - x/L for each
    unit of c0. The highest node, in the middle, would give 1/2."""
    c0 = 1.0
    key = "boundaries.xmin.concentrations.A"
    case = enp.Case(
        mesh=enp.BoxMesh(size=[LENGTH], cells=[2]),
        species=generation().species,
        boundaries=[enp.Reservoir("xmin", concentrations={"A": c0}), enp.Reservoir("xmax")],
        discretization=enp.Discretization(degree=2, tolerance="none"),
        derivatives=enp.Derivatives([key], outputs=["fields.A.max"]),
    )
    place = LENGTH / 2 - c0 * D / (SOURCE * LENGTH)
    slope = enp.solve(case).derivatives["fields.A.max"][key]
    assert slope == pytest.approx(1 - place / LENGTH, rel=1e-3)


def test_a_sweep_of_neutral_species_draws_their_means():
    """The parabola's mean is S L² / (12 D)."""
    sources = [SOURCE, 2 * SOURCE]
    result = enp.solve(generation(study=enp.Sweep("species.A.source", sources)))
    (panel,) = result.plot_curve().axes
    means = [source * LENGTH**2 / (12 * D) for source in sources]
    assert panel.lines[0].get_ydata() == pytest.approx(means, rel=0.01)
