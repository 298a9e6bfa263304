"""Finished points outlive kills and full disks, and a user's files and names come to no harm."""

import contextlib
import csv
import errno
import fcntl
import os
import random
import re
import signal
import subprocess
import sys
import time
import xml.etree.ElementTree as ET
from pathlib import Path

import pytest
from helpers import SHARED_CORES, read_summary, run, run_enp
from stored_files import Page

import enp_dolfinx as enp
from enp_dolfinx.cli.main import main
from enp_dolfinx.results.io import folder, locking, staging
from enp_dolfinx.results.io.checkpoints import writing

COUNT = 16
SWEEP = [
    "film",
    '--set=study={type="sweep", parameter="boundaries.xmin.potential"}',
    f"--set=study.values={{start=-0.01, stop=-0.16, count={COUNT}}}",
]
SHORT = [*SWEEP, "--set=study.values=[-0.01, -0.02, -0.03]"]


@pytest.fixture(autouse=True)
def in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def curve(out):
    return [point["electrodes"]["xmin"]["current"] for point in read_summary(Path(out))["points"]]


def whole_points(out):
    """How many there are. Each must load, and have its files for ParaView."""
    count = len(enp.load_result(out).points)
    for index, current in enumerate(curve(out)):
        assert enp.load_result(out, index).electrodes["xmin"].current == current
    steps = ET.parse(f"{out}/fields/fields.pvd").findall(".//DataSet")
    for step in steps:
        for piece in ET.parse(Path(out, "fields", step.get("file"))).iter("Piece"):
            assert Path(out, "fields", piece.get("Source")).read_bytes().endswith(b"</VTKFile>\n")
    assert len(steps) == count == len(Path(out, "curve.csv").read_text().splitlines()) - 1
    return count


def stop_a_sweep(out, how, chance):
    """On two ranks, at a random moment after some point. The ranks say who they are."""
    script = "import os, sys; from enp_dolfinx.cli.main import main\n"
    script += "open(f'{os.getpid()}.pid', 'w'); sys.exit(main())"
    command = ["mpiexec", "-n", "2", sys.executable, "-c", script, "run", *SWEEP, "-o", out]
    command.append("--verbose")
    last = f"Point {chance.randint(2, 5)} "
    streams = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, env=os.environ | SHARED_CORES, **streams) as job:
        assert any(line.startswith(last) for line in job.stdout)
        time.sleep(chance.uniform(0, 0.05))
        for rank in Path().glob("*.pid"):
            rank.unlink()
            with contextlib.suppress(ProcessLookupError):  # mpiexec was quicker
                os.kill(int(rank.stem), how)
        job.communicate()
    assert job.returncode != 0


@pytest.mark.parametrize(
    ("how", "ranks"),
    [
        pytest.param(signal.SIGKILL, 1, marks=pytest.mark.slow),
        (signal.SIGKILL, 3),
        (signal.SIGINT, 1),
    ],
)
@pytest.mark.thorough
def test_a_killed_sweep_resumes_on_other_ranks(how, ranks):
    assert main(["run", *SWEEP, "-o", "whole"]) == 0
    stop_a_sweep("out", how, random.Random(how + ranks))
    assert 1 <= len(curve("out")) < COUNT  # readable at once, by any program
    finished = run_enp("run", *SWEEP, "-o", "out", "--restart", "out", "--verbose", ranks=ranks)
    assert finished.returncode == 0, finished.stderr
    assert "Point 1 " not in finished.stdout
    assert curve("out") == pytest.approx(curve("whole"), rel=1e-5)
    assert whole_points("out") == COUNT


@pytest.mark.parametrize("largest_copied", [2**18, 0], ids=["short study", "long study"])
def test_a_kill_between_any_two_renames_loses_nothing(monkeypatch, largest_copied):
    monkeypatch.setattr(staging, "_MAX_COPIED_BYTES", largest_copied)
    case = enp.load_case(
        "film", {"study": {"type": "sweep", "parameter": "temperature", "values": [290, 300]}}
    )
    results, replace = [], Path.replace
    enp.solve(case, each=results.append)
    for allowed in range(99):
        out, budget = f"out{allowed}", iter(range(allowed))
        results[0].save(out, plots=False)
        with monkeypatch.context() as patch:
            patch.setattr(
                Path, "replace", lambda *paths, left=budget: (next(left), replace(*paths))
            )
            try:
                results[1].save(out, plots=False)
                break
            except (StopIteration, RuntimeError):
                assert len(curve(out)) == 1
        assert whole_points(out) == 2
        results[1].save(out, plots=False)  # as a script would that caught the error
        assert whole_points(out) == 2
    assert allowed > (5 if largest_copied else 3)


def test_a_full_disk_keeps_the_finished_points(monkeypatch, capsys):
    write, sizes = writing.write_chunks, []

    def fill_up(file, *rest, **options):
        write(file, *rest, **options)
        sizes.append(file.stat().st_size)
        if len(sizes) == 3:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with monkeypatch.context() as patch:
        patch.setattr(writing, "write_chunks", fill_up)
        assert main(["run", *SHORT, "-o", "out"]) == 2
    assert re.search("No space left.*--restart", capsys.readouterr().err)
    assert whole_points("out") == 2
    assert not list(Path("out").glob(".*"))
    assert Path("out/checkpoint/arrays.bin").stat().st_size == sizes[1]
    assert main(["run", *SHORT, "-o", "out", "--restart", "out"]) == 0
    assert whole_points("out") == 3


def test_an_unwritable_folder_is_found_before_the_solve(capsys):
    Path("link").symlink_to("nowhere/at/all")  # not even root can write there
    assert main(["run", "film", "-o", "link/out"]) == 2
    captured = capsys.readouterr()
    assert "cannot write" in captured.err and "Mesh" not in captured.out


def no_locks(*_):
    raise OSError(errno.ENOLCK, os.strerror(errno.ENOLCK))


def locks_as_on_nfs(file, how, flock=fcntl.flock):
    """There, only a lock on a file that is open for writing reaches the other nodes."""
    if fcntl.fcntl(file, fcntl.F_GETFL) & os.O_ACCMODE != os.O_RDONLY:
        flock(file, how)


@pytest.mark.parametrize("flock", [fcntl.flock, locks_as_on_nfs, no_locks])
def test_two_runs_do_not_share_a_folder(monkeypatch, capsys, flock):
    monkeypatch.setattr(fcntl, "flock", flock)
    monkeypatch.setattr(locking, "_WAIT_SECONDS", 0.2)
    with folder.reserved_output_folder(Path("out"), enp.solve(enp.load_case("film")).mesh.comm):
        assert main(["run", "film", "-o", "out"]) == 2
    assert "another run" in capsys.readouterr().err
    assert main(["run", "film", "-o", "out"]) == 0


def test_without_locks_the_run_of_another_machine_is_not_overwritten(monkeypatch, capsys):
    """Nothing can tell whether it is still running."""
    monkeypatch.setattr(fcntl, "flock", no_locks)
    monkeypatch.setattr(locking, "_WAIT_SECONDS", 0.2)
    Path("out").mkdir()
    Path("out/.enp-running").write_text("12345\nanother-node\n")
    assert main(["run", "film", "-o", "out"]) == 2
    assert "If that run was killed, delete out/.enp-running" in capsys.readouterr().err
    Path("out/.enp-running").unlink()
    with locking.locked(Path("out")):
        pass
    assert not list(Path("out").iterdir())


def test_a_restart_in_place_keeps_a_sweep_of_another_case(capsys):
    assert main(["run", *SHORT, "-o", "out"]) == 0
    before = curve("out")
    assert main(["run", *SHORT, "--set=temperature=300", "-o", "out", "--restart", "out"]) == 2
    assert "would be replaced" in capsys.readouterr().err
    assert main(["run", *SHORT, "-o", "out", "--restart", "out"]) == 0
    assert curve("out") == before


def test_a_users_files_among_our_results_stay():
    assert main(["run", *SHORT, "-o", "out"]) == 0
    own = [Path("out", name) for name in ("notes.txt", "fields/view.pvsm", "electrodes/fit.csv")]
    for path in own:
        path.write_text("mine")
    assert main(["run", "film", "-o", "out"]) == 0
    assert [path.read_text() for path in own] == ["mine"] * 3
    assert not list(Path("out").rglob("*-0002*"))


def test_names_stay_text():
    names = ["Cu2+", "SO4^2-", "Fe(CN)6", '=1+1,"$x^$"<script>&']
    electrode = "../<b>=a"
    Path("line.geo").write_text(
        "Point(1) = {0, 0, 0}; Point(2) = {1e-4, 0, 0}; Line(1) = {1, 2};\n"
        f'Physical Point("{electrode}") = {{1}}; Physical Point("=bulk") = {{2}};\n'
    )
    species = [
        enp.Species(name, charge=charge, diffusivity=1e-9, concentration=10)
        for name, charge in zip(names, (2, -2, -3, 3), strict=True)
    ]
    plating = enp.Reaction("@r", oxidized={"Cu2+": 1}, electrons=2, exchange_current_density=30)
    boundaries = [
        enp.Electrode(electrode, reactions=[plating], potential=0),
        enp.Reservoir("=bulk", potential=0),
    ]
    sweep = enp.Sweep("=V", [-0.01], vary=lambda case, _: case)
    case = enp.Case(
        mesh=enp.MeshFile("line.geo"),
        species=species,
        boundaries=boundaries,
        study=sweep,
        probes={"p": [0]},
    )
    enp.solve(case).save("out")

    assert sorted(path.name for path in Path().iterdir()) == ["line.geo", "out"]
    assert list(read_summary(Path("out"))["points"][0]["fields"]) == [*names, "potential"]
    assert list(enp.load_result("out").fields) == [*names, "potential"]
    arrays = ET.parse("out/fields/fields-0001.pvtu").iter("PDataArray")
    assert set(names) < {array.get("Name") for array in arrays}
    (table,) = Path("out/electrodes").glob("*.csv")
    for path in (table, Path("out/curve.csv")):
        headings = next(csv.reader(path.read_text().splitlines()))
        assert not any(heading.startswith(tuple("=+-@")) for heading in headings)
        assert all(any(heading.endswith(name) for heading in headings) for name in names)
    page = Page(Path("out/report.html"))
    assert not {"script", "b"} & set(page.tags)
    assert all(name in page.text for name in (*names, electrode))
    assert len(page.links) == 4
    assert all(link.startswith("data:image/png;base64,") for link in page.links)


@pytest.mark.parametrize("rank", [0, 1])
@pytest.mark.thorough
def test_an_error_in_a_script_on_one_rank_ends_the_job(rank):
    script = f"""
import enp_dolfinx as enp
def each(result):
    if result.mesh.comm.rank == {rank}:
        raise OSError("only here")
enp.solve(enp.load_case("film"), each=each).save("out")
"""
    finished = run(sys.executable, "-c", script, ranks=2, timeout=300)
    assert finished.returncode != 0
    assert finished.stderr.count("OSError: only here") == 1


@pytest.mark.thorough
def test_bad_input_on_one_rank_ends_the_job():
    script = """
import sys
from enp_dolfinx import InputError
from enp_dolfinx.cli import main, run
def refuse(*_, **__):
    raise InputError("only here")
if main.world().rank == 1:
    run.solve = refuse
sys.exit(main.main(["run", "film"]))
"""
    finished = run(sys.executable, "-c", script, ranks=2, timeout=300)
    assert finished.returncode == 2
    assert finished.stderr.count("only here") == 1
    assert "Traceback" not in finished.stderr
