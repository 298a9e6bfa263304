"""Results load back, and start other runs. The reference is always an uninterrupted run."""

import dataclasses
import shutil

import numpy as np
import pytest
from dolfinx import fem
from helpers import ROOT, channel, film, read_summary
from mesh_files import rewritten
from mpi4py import MPI

import enp_dolfinx as enp
from enp_dolfinx.solvers.nonlinear.steady import SteadySolver

pytestmark = pytest.mark.parallel

SWEEP = enp.Sweep("boundaries.anode.potential", [0.02, 0.04, 0.06, 0.08])


def currents(result):
    return [point.electrodes["anode"].current for point in result.points]


def moments(function):
    """Sums over the owned nodes, which do not depend on the partition."""
    space = function.function_space
    count = space.dofmap.index_map.size_local
    places = space.tabulate_dof_coordinates()[:count]
    values = function.x.array.reshape(-1, space.dofmap.bs)[:count]
    return MPI.COMM_WORLD.allreduce(np.column_stack([np.ones(count), places]).T @ values)


def interrupted(case, folder, count):
    def save(result):
        result.save(folder, plots=False)
        if len(result.points) == count:
            raise InterruptedError

    with pytest.raises(InterruptedError):
        enp.solve(case, each=save)


def test_a_result_loads_back(folder):
    result = enp.solve(channel(probes={"p": [0.06, 1e-4]}))
    result.save(folder, plots=False)
    loaded = enp.load_result(folder)
    assert loaded.summary() == result.summary() == read_summary(folder)
    assert loaded.case == result.case
    for name, field in result.fields.items():
        assert isinstance(loaded.fields[name], fem.Function)
        assert moments(loaded.fields[name]) == pytest.approx(moments(field))
    assert moments(loaded.ionic_current()) == pytest.approx(moments(result.ionic_current()))
    for column, values in result.profile("anode").items():
        assert np.array_equal(loaded.profile("anode")[column], values)
    assert {"enp-dolfinx", "dolfinx", "petsc", "mpi"} < result.summary()["versions"].keys()
    loaded.save(folder / "copy", plots=False)
    assert enp.load_result(folder / "copy").summary() == result.summary()


@pytest.mark.parametrize("target", ["first", "second"])
def test_a_sweep_resumes(folder, target):
    case, solved = channel(study=SWEEP), []
    interrupted(case, folder / "first", 2)
    assert not read_summary(folder / "first")["complete"]

    def save(result):
        solved.append(result.value)
        result.save(folder / target, plots=False)

    resumed, whole = enp.solve(case, each=save, restart=folder / "first"), enp.solve(case)
    assert solved == [0.06, 0.08]
    assert currents(resumed) == pytest.approx(currents(whole), rel=1e-5)
    assert read_summary(folder / target)["complete"]
    for index, point in enumerate(whole.points):
        loaded = enp.load_result(folder / target, index)
        assert loaded.case.boundaries[2].potential == loaded.value == point.value
        least = MPI.COMM_WORLD.allreduce(loaded.fields["Cu"].x.array.min(), MPI.MIN)
        assert least == pytest.approx(point.statistics["Cu"]["min"], rel=1e-4)


def test_the_points_of_another_case_are_not_taken_over(folder):
    interrupted(channel(study=SWEEP), folder, 2)
    warmer = channel(study=SWEEP, temperature=330)
    assert currents(enp.solve(warmer, restart=folder)) == pytest.approx(
        currents(enp.solve(warmer)), rel=1e-5
    )


@pytest.mark.parametrize(
    "change",
    [
        {"mesh": enp.ReactorMesh(cells=[24, 12], refine=1)},
        {"mesh": enp.ReactorMesh(cells=[31, 17])},
        {"discretization": enp.Discretization(degree=2)},
    ],
    ids=["refined", "other mesh", "higher degree"],
)
@pytest.mark.thorough
def test_a_coarse_result_starts_a_finer_solve(folder, change, monkeypatch):
    monkeypatch.setattr(SteadySolver, "_guess_from_coarser_mesh", lambda self: False)
    case = channel(voltage=0.15)
    enp.solve(case).save(folder, plots=False)
    finer = dataclasses.replace(case, **change)
    cold, warm = enp.solve(finer), enp.solve(finer, restart=folder)
    assert currents(warm) == pytest.approx(currents(cold), rel=1e-5)
    assert warm.iterations["newton"] < cold.iterations["newton"]


def test_a_result_of_another_shape_is_no_harm(folder):
    enp.solve(film()).save(folder, plots=False)
    restarted = enp.solve(channel(), restart=folder)
    assert currents(restarted) == pytest.approx(currents(enp.solve(channel())), rel=1e-12)


@pytest.mark.parametrize(
    ("pattern", "damage", "message"),
    [
        ("checkpoint/arrays.bin", lambda content: content[:-9], "damaged or incomplete"),
        (
            "checkpoint/index.jsonl",
            lambda text: text.replace(b'"format": 2', b'"format": 9', 1),
            "Upgrade",
        ),
        ("summary.json", lambda content: content[:99], "damaged"),
    ],
)
def test_a_damaged_result_is_explained(folder, pattern, damage, message):
    enp.solve(film()).save(folder, plots=False)
    for path in folder.glob(pattern) if MPI.COMM_WORLD.rank == 0 else ():
        path.write_bytes(damage(path.read_bytes()))
    with pytest.raises(enp.InputError, match=message):
        enp.load_result(folder)
    with pytest.raises(enp.InputError, match="no folder"):
        enp.solve(film(), restart=folder / "absent")


def stored(name, folder):
    """A copy of what an earlier version wrote. Never write the original again."""
    if MPI.COMM_WORLD.rank == 0:
        shutil.copytree(ROOT / "tests" / "stored" / name, folder / "old")
    MPI.COMM_WORLD.barrier()
    return folder / "old"


@pytest.mark.parametrize("name", ["format-1", "format-2"])
@pytest.mark.parametrize("target", ["old", "new"])
def test_a_stored_sweep_opens_and_resumes(folder, name, target):
    """Two ranks wrote the first two points of its case.toml."""
    old = stored(name, folder)
    summary, case = read_summary(old), enp.load_case(old / "case.toml")
    loaded, afresh = enp.load_result(old), enp.solve(case)
    assert currents(loaded) == [p["electrodes"]["anode"]["current"] for p in summary["points"]]
    assert loaded.case.species == case.species
    again = enp.solve(loaded.case)
    for key, field in again.fields.items():
        assert moments(loaded.fields[key]) == pytest.approx(moments(field), rel=1e-4)
    assert loaded.profile("anode")["current_density"] == pytest.approx(
        again.profile("anode")["current_density"], rel=1e-4
    )
    solved = []

    def save(result):
        solved.append(result.value)
        result.save(folder / target, plots=False)

    resumed = enp.solve(case, restart=old, each=save)
    assert solved == [case.study.values[2]]
    assert currents(resumed) == pytest.approx(currents(afresh), rel=1e-5)
    for index, point in enumerate(afresh.points):
        field = enp.load_result(folder / target, index).fields["Cu2+"]
        least = MPI.COMM_WORLD.allreduce(field.x.array.min(), MPI.MIN)
        assert least == pytest.approx(point.statistics["Cu2+"]["min"], rel=1e-4)


def test_a_transient_with_flow_in_format_1_opens_and_resumes(folder):
    """One rank wrote the first two times of its case.toml."""
    old = stored("format-1-transient", folder)
    case, afresh = enp.load_case(old / "case.toml"), []
    enp.solve(case, each=afresh.append)
    for index in (0, 1):
        loaded = enp.load_result(old, index)
        assert currents(loaded) == pytest.approx(currents(afresh[index]), rel=1e-3)
        for read in (lambda r: r.fields["Cu"], enp.Result.ionic_current):
            expected = moments(read(afresh[index]))
            assert np.abs(moments(read(loaded)) - expected).max() < 1e-3 * np.abs(expected).max()
        drop = MPI.COMM_WORLD.allreduce(loaded.pressure().x.array.max(), MPI.MAX)
        assert drop == pytest.approx(loaded.flow.pressure_drop, rel=1e-2)
    resumed = enp.solve(case, restart=old, each=lambda result: result.save(old, plots=False))
    assert resumed.points[1].iterations == read_summary(old)["points"][1]["iterations"]
    assert currents(resumed) == pytest.approx(currents(afresh[-1]), rel=1e-3)
    assert [enp.load_result(old, index).value for index in range(3)] == list(case.study.times)


def test_a_damaged_piece_of_format_1_is_explained(folder):
    piece = stored("format-1", folder) / "checkpoint" / "point-0002_1.npy"
    rewritten(piece, lambda content: content[:-9])
    with pytest.raises(enp.InputError, match="damaged or incomplete"):
        enp.load_result(folder / "old")
