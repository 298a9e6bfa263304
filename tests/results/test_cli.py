"""The enp command, and the files that it writes."""

import dataclasses
import re
import sys
import xml.etree.ElementTree as ET

import numpy as np
import pytest
from helpers import read_summary, run, run_enp

import enp_dolfinx as enp
from enp_dolfinx.cli.main import main
from enp_dolfinx.examples import example_names
from enp_dolfinx.fem import jit


@pytest.fixture(autouse=True)
def in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def contents(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


def read_vtu(path):
    head, _, data = path.read_bytes().partition(b'<AppendedData encoding="raw">\n_')
    arrays = {}
    for array in ET.fromstring(head + b"</VTKFile>").iter("DataArray"):
        start = int(array.get("offset")) + 8
        size = int.from_bytes(data[start - 8 : start], "little")
        arrays[array.get("Name")] = np.frombuffer(
            data[start : start + size], array.get("type").lower()
        )
    return arrays


def test_run_shows_progress_and_writes_the_promised_summary(tmp_path, capsys):
    assert main(["run", "film", "--verbose"]) == 0
    assert re.search(r"Newton  1.*Current \(A/m\^2\).*Balance", capsys.readouterr().out, re.DOTALL)
    summary = read_summary(tmp_path / "results" / "film")
    expected = {"format": 1, "converged": True, "dofs": 240, "cells": 30, "degree": 3, "ranks": 1}
    assert summary.items() >= (expected | {"warnings": []}).items()
    seconds = summary["seconds"]
    assert seconds["total"] >= seconds["compile"] + seconds["solve"] > 0
    assert summary["peak_memory_mb"] > 10
    (point,) = summary["points"]
    assert (point["value"], point["converged"]) == (None, True)
    current = point["electrodes"]["xmin"]["current"]
    assert point["electrodes"]["xmin"] == {
        "potential": -0.08,
        "current": current,
        "area": 1,
        "reactions": {"silver": current},
        "shares": {"silver": 1.0},
        **dict.fromkeys(["growth_rate", "current_efficiency", "thickness"]),
        "current_error": None,
        "potential_error": None,
    }
    assert list(point["fields"]) == list(point["probes"]["surface"]) == ["Ag", "NO3", "potential"]
    assert list(point["fields"]["NO3"]) == ["min", "max", "mean"]
    assert list(point["balances"]) == ["charge", "Ag", "NO3"]
    assert list(point["iterations"]) == ["newton", "outer"]


def test_the_fields_on_disk_are_the_solution(tmp_path):
    """In a binary film the concentration is linear in x."""
    name = 'NO3<"&>'
    nitrate = {"charge": -1, "diffusivity": 1.9e-9, "concentration": 10}
    silver = {**nitrate, "charge": 1}
    result = enp.solve(enp.load_case("film", {"species": {"Ag": silver, name: nitrate}}))
    result.save("out")
    fields = tmp_path / "out" / "fields"
    index = ET.parse(fields / ET.parse(fields / "fields.pvd").find(".//DataSet").get("file"))
    arrays = read_vtu(fields / index.find(".//Piece").get("Source"))
    x, surface = arrays["points"][::3], result.probes["surface"]["Ag"]
    assert arrays[name] == pytest.approx(surface + (10 - surface) * x / 50e-6, rel=1e-5)
    ends, inner = x.reshape(30, 4)[:, :2], x.reshape(30, 4)[:, 2]  # VTK lists the ends first
    assert inner == pytest.approx(ends @ [2 / 3, 1 / 3])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--set", "mesh.refin=1"], "Did you mean 'refine'"),
        (["--set", "boundaries.left={type='wall'}"], "the mesh has no boundary 'left'"),
        (["--set", "species.Ag.concentration=1"], "not electroneutral"),
        (["--set", "reactions.silver.electrons=2"], "does not balance charge"),
        (["--set", "temperature=25 mV"], "wrong dimension"),
        (["--set", "temperature"], "KEY=VALUE"),
        (["--bogus"], "unrecognized arguments"),
        (["--", "ksp_monitor"], "not a PETSc option"),
    ],
)
def test_bad_input_exits_2_and_leaves_results_alone(tmp_path, capsys, arguments, message):
    assert main(["run", "film", "-o", "out"]) == 0
    before = contents(tmp_path)
    assert main(["run", "film", "-o", "out", *arguments]) == 2
    assert message in capsys.readouterr().err
    assert contents(tmp_path) == before


def test_a_failed_solve_exits_3_and_says_so_in_its_files(tmp_path, capsys):
    assert main(["run", "film", "-o", "out"]) == 0
    assert main(["run", "film", "-o", "out", "--set", "solver.petsc.snes_max_it=1"]) == 3
    assert "not converged" in capsys.readouterr().err
    assert read_summary(tmp_path / "out")["converged"] is False
    assert [path.name for path in tmp_path.glob("out/fields/*.pvd")] == ["unconverged.pvd"]


@pytest.mark.parametrize("name", ["out", "out/summary.json", "out/fields/notes.txt"])
def test_a_users_file_is_never_overwritten(tmp_path, capsys, name):
    (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
    (tmp_path / name).write_text("{}")
    before = contents(tmp_path)
    assert main(["run", "film", "-o", "out"]) == 2
    captured = capsys.readouterr()
    assert "another output folder" in captured.err and "Newton" not in captured.out
    assert contents(tmp_path) == before


def test_edits_apply_in_order(tmp_path):
    key = "boundaries.xmin"
    table = '{type="electrode", reactions=["silver"], potential=0}'
    edits = [f"{key}.potential=1", f"{key}={table}", f"{key}.potential=-5 mV"]
    assert main(["run", "film", "-o", "out", *(f"--set={edit}" for edit in edits)]) == 0
    assert read_summary(tmp_path / "out")["points"][0]["electrodes"]["xmin"]["potential"] == -0.005


def test_petsc_options_reach_the_solver_and_petsc_itself():
    finished = run_enp("run", "film", "--", "-snes_monitor", "-log_view", "-ksp_monitr")
    assert finished.returncode == 0
    assert "SNES Function norm" in finished.stdout and "SNESSolve" in finished.stdout
    assert finished.stderr == "warning: Nothing used the PETSc option 'ksp_monitr'.\n"


def test_a_petsc_options_file_reaches_the_solver(tmp_path):
    (tmp_path / "options").write_text("-snes_monitor\n")
    finished = run_enp("run", "film", "--", "-options_file", "options")
    assert "SNES Function norm" in finished.stdout
    assert finished.stderr == ""


def test_check_describes_a_case_without_solving_it(tmp_path, capsys):
    assert main(["check", "reactor", "--set", "mesh.refine=1"]) == 0
    text = capsys.readouterr().out
    assert "Unknowns: 1,572,864" in text and "Expected memory" in text
    assert re.search(r"anode +electrode +704 +0.0012\n", text)
    assert re.search(r"Cu +\+2 +10 +4.17e\+05\n", text)  # the paper's Péclet number
    assert contents(tmp_path) == {}
    assert main(["check", "reactor", "--set", "probes.p=[1, 1, 1]"]) == 2


@pytest.mark.parametrize("name", example_names())
def test_an_example_is_listed_and_written_out(capsys, name):
    assert main(["example"]) == 0
    assert name in capsys.readouterr().out
    assert main(["example", name]) == 0
    written, packaged = enp.load_case(f"{name}.toml"), enp.load_case(name)
    if isinstance(written.mesh, enp.MeshFile):
        assert written.mesh.file.read_text() == packaged.mesh.file.read_text()
    assert dataclasses.replace(written, mesh=packaged.mesh) == packaged


def test_an_edited_example_is_not_overwritten(tmp_path):
    (tmp_path / "film.toml").write_text("# mine")
    assert main(["example", "film"]) == 2
    assert (tmp_path / "film.toml").read_text() == "# mine"


def test_a_folder_that_cannot_be_made_for_an_example_is_named(tmp_path, capsys):
    (tmp_path / "notes").write_text("a file, and no folder")
    assert main(["example", "film", "-o", "notes/cases"]) == 2
    message = capsys.readouterr().err
    assert "cannot make the folder notes/cases:" in message
    assert "film.toml" not in message


def test_info(capsys):
    assert main(["info"]) == 0
    assert re.search(r"DOLFINx +0\.11.*mumps: yes.*MPI.*Vector", capsys.readouterr().out, re.DOTALL)


@pytest.mark.parametrize("command", [["info"], ["run", "film"]])
def test_an_old_petsc4py_is_refused_by_name(monkeypatch, capsys, command):
    monkeypatch.setattr("petsc4py.__version__", "3.23.6")
    assert main(command) == 2
    captured = capsys.readouterr()
    assert "petsc4py 3.23.7 or later is needed, and this is 3.23.6" in captured.err
    assert "Mesh:" not in captured.out


def test_a_run_outlives_the_reader_of_its_output(tmp_path):
    finished = run("sh", "-c", f"{sys.executable} -m enp_dolfinx run film | true", cwd=tmp_path)
    assert finished.stderr == ""
    assert read_summary(tmp_path / "results" / "film")["converged"]


def test_without_dolfinx_the_error_says_how_to_install_it():
    script = "import sys, runpy; sys.modules['dolfinx'] = None\n"
    script += "runpy.run_module('enp_dolfinx', {}, '__main__')"
    finished = run(sys.executable, "-c", script, "run", "film")
    assert finished.returncode == 2
    assert (
        "pip install dolfinx-solver-real" in finished.stderr and "Traceback" not in finished.stderr
    )


@pytest.mark.thorough
def test_an_interrupted_compilation_does_no_harm(tmp_path, monkeypatch):
    monkeypatch.setenv("ENP_CACHE_DIR", str(tmp_path / "cache"))
    assert run_enp("check", "film").returncode == 0
    (kernel,) = (path for path in jit.cache_folder().iterdir() if path.is_dir())
    for path in kernel.iterdir():
        if path.suffix != ".c":  # a kill leaves the source alone, which FFCx takes for a lock
            path.unlink()
    assert run_enp("check", "film").returncode == 0
    assert list(kernel.glob("*.so"))


def test_a_missing_compiler_is_explained(tmp_path):
    finished = run_enp("check", "film", env={"ENP_CACHE_DIR": str(tmp_path), "CC": "no-such-cc"})
    assert finished.returncode == 2
    assert "the C compiler failed" in finished.stderr
