"""What release ffb9d39 wrote into tests/stored opens whole, and goes on from where it stopped."""

import pytest
from helpers import FARADAY, read_summary
from test_restart import stored

import enp_dolfinx as enp

pytestmark = pytest.mark.parallel


def contains(now, before):
    """Whether all that was there still is."""
    if isinstance(before, dict):
        return all(key in now and contains(now[key], value) for key, value in before.items())
    if isinstance(before, list):
        return len(now) == len(before) and all(map(contains, now, before))
    return now == before


@pytest.mark.parametrize("name", ["format-2", "format-2-regions", "format-2-transient"])
def test_it_loads_whole(folder, name):
    old = stored(name, folder)
    before, loaded = read_summary(old), enp.load_result(old)
    assert contains(loaded.summary(), before | {"version": enp.__version__})
    assert loaded.case.species == enp.load_case(old / "case.toml").species
    for key, statistics in before["points"][-1]["fields"].items():
        values = [v for v in loaded.fields[key].x.array if v == v]  # a solid's are NaN outside it
        least = min(loaded.mesh.comm.allreduce(values))
        assert least == pytest.approx(statistics["min"], rel=1e-12)


@pytest.mark.thorough
@pytest.mark.parametrize("name", ["format-2-regions", "format-2-transient"])
def test_it_resumes(folder, name):
    """Two points are stored. The reference is a run that was not interrupted."""
    old, solved = stored(name, folder), []
    case = enp.load_case(old / "case.toml")

    def save(result):
        solved.append(result.value)
        result.save(old, plots=False)

    resumed, afresh = enp.solve(case, restart=old, each=save), enp.solve(case)
    assert solved == [afresh.value]
    for one, other in zip(resumed.points, afresh.points, strict=True):
        own, expected = one.electrodes["xmin"], other.electrodes["xmin"]
        assert own.current == pytest.approx(expected.current, rel=1e-3)
        assert own.thickness == pytest.approx(expected.thickness, rel=1e-3)
    assert enp.load_result(old, 0).value == afresh.points[0].value
    assert enp.solve(enp.load_result(old).case).converged


def test_a_failed_sweep_keeps_its_good_points_and_its_reason(folder):
    old = stored("format-2-failed", folder)
    loaded = enp.load_result(old)
    assert [point.accuracy for point in loaded.points] == ["met", "met"]
    assert "limiting current is -63.67" in loaded.warnings[-1]
    case = enp.load_case(old / "case.toml", {"study.values": [-10, -30, -60]})
    solved = []
    result = enp.solve(case, restart=old, each=lambda result: solved.append(result.value))
    assert solved == [-60]
    # A binary salt falls linearly to the electrode, and is spent at 2 F D c / δ.
    limit = 2 * FARADAY * 1.65e-9 * 10 / 50e-6
    assert result.statistics["Ag"]["mean"] == pytest.approx(10 * (1 - 30 / limit), rel=1e-3)
