"""What engineers read off a solution, and how far to trust it."""

import csv

import numpy as np
import pytest
from helpers import FARADAY, channel, film, graded_channel

import enp_dolfinx as enp

pytestmark = pytest.mark.parallel

ESTIMATING = enp.Solver(estimate_error=True)


@pytest.mark.parametrize(
    ("case", "converged"),
    [
        (graded_channel(degree=1, solver=ESTIMATING), 0.16286),
        (graded_channel(degree=2, solver=ESTIMATING), 0.16286),
        (graded_channel(1, degree=1, solver=ESTIMATING), 0.24182),
    ],
)
@pytest.mark.thorough
def test_the_error_estimate_is_within_a_factor_of_3(case, converged):
    """The converged currents are from continuous elements of degree 3 and 4 on graded meshes."""
    for electrode in enp.solve(case).electrodes.values():
        assert 1 / 3 < electrode.current_error / abs(abs(electrode.current) - converged) < 3


def test_a_mesh_that_misses_the_diffusion_layer_gets_a_warning():
    result = enp.solve(channel(enp.ReactorMesh(cells=[24, 12], grading=1)))
    assert "does not resolve the diffusion layer of Cu at 'anode'" in result.warnings[0]
    assert result.electrodes["anode"].current_error is None
    assert enp.solve(graded_channel()).warnings == ()


@pytest.mark.parametrize(
    "case",
    [channel(), enp.load_case("reactor-paper", {"mesh.cells": [15, 6, 2]})],
    ids=["2D", "3D"],
)
def test_a_profile_adds_up_to_the_current(case, folder):
    result = enp.solve(case)
    result.save(folder)
    with (folder / "electrodes" / "cathode.csv").open() as file:
        rows = list(csv.DictReader(file))
    table = {name: np.array([float(row[name]) for row in rows]) for name in rows[0]}
    cathode = result.electrodes["cathode"]
    assert table["area"].sum() == pytest.approx(cathode.area)
    assert table["area"] @ table["current_density"] == pytest.approx(cathode.current, rel=1e-9)
    assert table["overpotential.copper"] == pytest.approx(-table["potential"])
    assert table["concentration.Cu"][0] > table["concentration.Cu"][-1]  # it runs out downstream
    assert (folder / "electrodes" / "cathode.png").read_bytes().startswith(b"\x89PNG")
    if "distance" in table:
        assert table["distance"] == pytest.approx(table["x"] - 0.05)


def test_what_leaves_is_what_enters_less_what_faraday_takes():
    usual = channel()
    inlet, outlet, _, cathode = usual.boundaries
    oxygen = enp.Reaction("oxygen", oxidized={"H": 4}, electrons=4, exchange_current_density=1)
    anode = enp.Electrode("anode", reactions=[oxygen], potential=0.1)
    result = enp.solve(channel(boundaries=[inlet, outlet, anode, cathode]))
    found, moles = result.outlets["outlet"], result.electrodes["anode"].current / FARADAY
    assert found.flow_rate == pytest.approx(0.03 * 0.01)
    assert found.conversion["Cu"] == pytest.approx(moles / 2 / (10 * found.flow_rate), rel=1e-5)
    assert found.concentrations["H"] - 2000 == pytest.approx(moles / found.flow_rate, rel=1e-4)


def test_the_ionic_current_in_a_film_is_the_electrodes():
    result = enp.solve(film())
    assert result.ionic_current().x.array == pytest.approx(
        result.electrodes["xmin"].current, rel=1e-3
    )
