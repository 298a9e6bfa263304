"""BoomerAMG, which the DOLFINx wheel lacks, by way of Debian's python3-petsc4py."""

import json
import os
import re
from pathlib import Path

import numpy as np
import pytest
from helpers import ROOT, run
from petsc4py import PETSc

import enp_dolfinx as enp
from enp_dolfinx.solvers import amg

DEBIAN_PETSC = sorted(Path("/usr/lib/petscdir").glob("*/*-real/lib/python3/dist-packages/petsc4py"))


@pytest.mark.skipif(
    not DEBIAN_PETSC and not os.environ.get("CI"), reason="apt-get install python3-petsc4py"
)
def test_boomeramg_solves_the_potential_block_with_the_papers_options(tmp_path, monkeypatch):
    result = enp.solve(enp.load_case("reactor", {"mesh.cells": [24, 8, 2], "solver.preset": "asm"}))
    block = result.problem.A.getNestSubMatrix(0, 0)
    solution, rhs = block.createVecs()
    solution.array[:] = result.problem.u[0].x.array
    block.mult(solution, rhs)
    viewer = PETSc.Viewer().createBinary(str(tmp_path / "system.bin"), "w")
    block.view(viewer)
    rhs.view(viewer)
    viewer.destroy()

    monkeypatch.setattr(amg, "has_hypre", lambda: True)
    chosen = amg.papers_amg(result.fields["potential"].function_space, amg.PAPER_BOOMERAMG)
    options = {"ksp_type": "cg", "ksp_rtol": 1e-9, "options_left": 1, **chosen.options()}
    (tmp_path / "options.json").write_text(json.dumps(options))
    script, paths = ROOT / "tests/solve_with_hypre.py", {"PYTHONPATH": DEBIAN_PETSC[-1].parent}
    finished = run("/usr/bin/python3", script, tmp_path, env=paths)
    assert finished.returncode == 0, finished.stderr

    assert chosen.description == "BoomerAMG"
    for setting in (
        r"strong coupling 0\.7",
        r"Coarsen type +HMIS",
        r"levels of aggressive coarsening 3",
        r"paths for aggressive coarsening 5",
        r"Interpolation type +ext\+i",
        r"no unused options",
    ):
        assert re.search(setting, finished.stdout), finished.stdout
    report = json.loads((tmp_path / "report.json").read_text())
    print(report["iterations"])
    assert report["reason"] > 0 and report["iterations"] < 200
    assert np.linalg.norm(report["solution"] - solution.array) < 1e-6 * solution.norm()
