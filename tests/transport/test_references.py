"""The paper's reactor against independent computations.

The converged currents come from continuous elements of degree 3 and 4 on geometrically graded
meshes. The current on the paper's coarse mesh is also what the authors' EchemFEM gives.
"""

import pytest
from helpers import MESHES, channel, read_summary, run_enp

import enp_dolfinx as enp


@pytest.mark.thorough
@pytest.mark.optimised
def test_the_reactor_on_two_ranks(tmp_path):
    finished = run_enp("run", "reactor-paper", ranks=2, cwd=tmp_path)
    assert finished.returncode == 0, finished.stderr
    summary = read_summary(tmp_path / "results" / "reactor-paper")
    (point,) = summary["points"]
    assert (summary["dofs"], summary["cells"], summary["ranks"]) == (196_608, 8192, 2)
    assert point["electrodes"]["anode"]["current"] == pytest.approx(0.009980, rel=1e-4)
    assert point["electrodes"]["cathode"]["current"] == pytest.approx(-0.009980, rel=1e-4)
    assert max(point["balances"].values()) <= 1e-5
    assert "FGMRES" in summary["linear_solver"]
    assert point["iterations"]["newton"] <= 6
    assert point["iterations"]["outer"] <= 33
    assert max(point["inner_iterations"].values()) <= 2.5
    assert sum(summary["solve_phases"].values()) >= summary["seconds"]["solve"] * (1 - 1e-9)


@pytest.mark.parametrize(("voltage", "current"), [(0.03, 0.16286), (0.1, 0.23849)])
def test_the_channel(voltage, current):
    mesh = enp.MeshFile(MESHES / "reactor.geo", unit="mm", parameters={"layers": 0})
    result = enp.solve(channel(mesh, voltage, discretization=enp.Discretization(degree=2)))
    assert result.electrodes["anode"].current == pytest.approx(current, rel=1e-3)
