"""The benchmarks and the scripts for the paper's studies, at their smallest."""

import csv
import sys

import pytest
import scaling
from helpers import ROOT, run
from mpi4py import MPI

from enp_dolfinx.meshing.loading import load_mesh


def rows_of(script, *arguments, folder, stem):
    finished = run(sys.executable, ROOT / "scripts" / script, *arguments, "-o", folder, ranks=2)
    assert finished.returncode == 0, finished.stdout + finished.stderr
    assert (folder / f"{stem}.png").read_bytes().startswith(b"\x89PNG")
    with (folder / f"{stem}.csv").open() as file:
        return list(csv.DictReader(file))


@pytest.mark.slow
def test_convergence(tmp_path):
    arguments = "--degrees", "1", "--meshes", "2"
    _, fine = rows_of("convergence.py", *arguments, folder=tmp_path, stem="convergence")
    assert float(fine["rate_potential"]) == pytest.approx(2, abs=0.2)


@pytest.mark.thorough
def test_errors_are_near_the_papers(tmp_path):
    (row,) = rows_of("cost_accuracy.py", "--sizes", "1", "0", folder=tmp_path, stem="cost_accuracy")
    assert row["dofs"] == "65536"
    assert float(row["error"]) <= 1.5 * 3.84e-4  # the paper's table
    assert float(row["error"]) == pytest.approx(4.30e-4, rel=0.01)  # a separate DOLFINx program


@pytest.mark.slow
def test_weak_scaling(tmp_path):
    rows = rows_of("scaling.py", "weak", folder=tmp_path, stem="scaling_weak")
    assert [(row["ranks"], row["solver"][-3:]) for row in rows] == [
        (ranks, preset) for ranks in "12" for preset in ("asm", "gmg")
    ]
    assert int(rows[2]["dofs"]) == 2 * int(rows[0]["dofs"])


@pytest.mark.parametrize(
    ("study", "published"),
    [
        ("structured", 100_663_296),
        ("weak", 100_663_296),
        ("unstructured", 99_680_256),
        ("degree", 48_807_936),
    ],
)
def test_the_papers_sizes(study, published):
    """Its unstructured meshes are not published, so ours only come near."""
    for case in scaling.cases(study, paper=True, share=8):
        cells = load_mesh(case.mesh, MPI.COMM_SELF).mesh.topology.index_map(3).size_global
        unknowns = 3 * cells * 8**case.mesh.refine * (case.discretization.degree + 1) ** 3
        assert unknowns == pytest.approx(published, rel=0 if published % 2**25 == 0 else 0.1)


@pytest.mark.thorough
def test_the_benchmark_compares_presets():
    arguments = "--set", "mesh.cells=[12, 6, 2]", "--repeats", "1", "--warm"
    finished = run(sys.executable, ROOT / "scripts" / "benchmark.py", *arguments)
    assert finished.returncode == 0, finished.stderr
    rows = [line.split() for line in finished.stdout.splitlines()]
    assert [row[0] for row in rows[1:3]] == ["asm", "auto"]
    assert float(rows[1][-1]) == pytest.approx(float(rows[2][-1]), rel=1e-5)
    assert "preconditioner" in rows[4]


@pytest.mark.slow
def test_the_kernel_benchmark_covers_every_block():
    arguments = "--degrees", "1", "--cells", "6", "4", "2"
    finished = run(sys.executable, ROOT / "scripts" / "benchmark_kernels.py", *arguments)
    assert finished.returncode == 0, finished.stderr
    _, _, *rows = finished.stdout.splitlines()
    assert len(rows) == 7  # the diagonal, and the potential's row and column
