"""Runs under mpiexec."""

import sys

import pytest
from helpers import ROOT, read_summary, run, run_enp
from stored_files import read_vtu

ON_THREE = "test_meshing or test_transfers or test_kernels or test_flow"
ON_FOUR = "direct_solvers or do_not_grow"


@pytest.mark.parametrize(
    ("ranks", "selection"),
    [
        (2, ["--sample", "-m", "parallel and not slow"]),
        (
            3,
            [
                "--sample",
                "-m",
                "parallel",
                "-k",
                "test_meshing or test_transfers or test_partition",
            ],
        ),
        pytest.param(2, ["-m", "parallel"], marks=pytest.mark.slow),
        pytest.param(3, ["-m", "parallel", "-k", ON_THREE], marks=pytest.mark.slow),
        pytest.param(4, ["-m", "parallel", "-k", ON_FOUR], marks=pytest.mark.slow),
    ],
    ids=["a sample on 2", "a sample on 3", "all on 2", "more on 3", "solvers on 4"],
)
@pytest.mark.alone
@pytest.mark.thorough
def test_the_parallel_tests_pass(ranks, selection):
    options = [*selection, "-q", "-x", "-n0", "-p", "no:cacheprovider"]
    finished = run(sys.executable, "-m", "pytest", *options, ranks=ranks, cwd=ROOT, timeout=3000)
    assert finished.returncode == 0, finished.stdout + finished.stderr


@pytest.mark.parametrize(
    "case",
    [
        [
            "reactor-paper",
            "--set=mesh.cells=[9, 4, 1]",
            "--set=mesh.refine=1",
            "--set=probes.p=[0.07, 0, 0.03]",
        ],
        pytest.param(
            ["ferricyanide", "--set=discretization.degree=1", "--set=solver.preset=direct"],
            marks=pytest.mark.slow,
        ),
    ],
    ids=["iterative", "direct"],
)
@pytest.mark.thorough
def test_one_two_and_three_ranks_agree(tmp_path, case):
    points = []
    for ranks in (1, 2, 3):
        finished = run_enp("run", *case, "-o", tmp_path, ranks=ranks)
        assert finished.returncode == 0, finished.stderr
        assert finished.stdout.count("Converged") == 1
        (grid,) = tmp_path.glob("fields/*.vtu")  # which all ranks share
        assert len(read_vtu(grid)["types"]) == read_summary(tmp_path)["cells"]
        points += read_summary(tmp_path)["points"]
    for point in points[1:]:
        for name, electrode in points[0]["electrodes"].items():
            assert point["electrodes"][name]["current"] == pytest.approx(
                electrode["current"], rel=1e-5
            )
        for section in ("probes", "fields"):
            for name, values in points[0][section].items():
                assert point[section][name] == pytest.approx(values, rel=1e-4)


@pytest.mark.parametrize(
    ("edit", "status", "message"),
    [
        ('mesh={file="absent.geo"}', 2, "cannot read"),  # only rank 0 opens it
        ("temprature=300", 2, "unknown key"),
        ("solver.petsc.snes_max_it=1", 3, "not converged"),
    ],
)
@pytest.mark.thorough
def test_an_error_is_printed_once_and_ends_every_rank(tmp_path, edit, status, message):
    finished = run_enp("run", "film", "--set", edit, ranks=2, cwd=tmp_path)
    assert finished.returncode == status
    assert finished.stderr.count(message) == 1
    assert "Traceback" not in finished.stderr


def test_a_crash_on_one_rank_ends_the_job(tmp_path):
    script = """
import sys
from enp_dolfinx.cli import main, run
if main.world().rank == 1:
    run.solve = None
sys.exit(main.main(["run", "film"]))
"""
    finished = run(sys.executable, "-c", script, ranks=2, cwd=tmp_path)
    assert finished.returncode != 0
    assert "TypeError" in finished.stderr
