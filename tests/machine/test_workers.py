"""Other cores compile and draw in fresh processes, and their failures are shown."""

import functools
import os
import signal
import sys
import time
from pathlib import Path

import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh
from helpers import run
from mpi4py import MPI

import enp_dolfinx as enp
from enp_dolfinx import cache
from enp_dolfinx.fem import builds, jit
from enp_dolfinx.fem.symbols import constant
from enp_dolfinx.results.io.locking import locked
from enp_dolfinx.results.report import painters, plots
from enp_dolfinx.timing import Stopwatch
from enp_dolfinx.workers import WorkerError, Workers

UNGUARDED_SCRIPT = """
import os
print("started", flush=True)
os.register_at_fork(before=lambda: print("forked", flush=True))
from enp_dolfinx.cli.main import main
from enp_dolfinx.results.report import painters
painters.usable_cores = lambda: 2
main(["run", "film", "-o", "out"])
print("matplotlib" in __import__("sys").modules)
"""


@pytest.fixture(scope="module")
def workers():
    return Workers()


def test_a_worker_cannot_start_mpi(workers):
    with pytest.raises(ImportError, match="mpi4py"):
        workers.call(exec, "from mpi4py import MPI")


@pytest.mark.skipif(sys.platform != "linux", reason="lists open files in /proc")
def test_a_worker_does_not_hold_the_folders_lock(tmp_path):
    own = Workers()
    with locked(tmp_path):
        descriptors = Path(f"/proc/{own.call(os.getpid)}/fd")
        assert not [file for file in descriptors.iterdir() if ".enp" in str(file.readlink())]


def test_a_workers_failures_are_shown(workers):
    with pytest.raises(ZeroDivisionError):
        workers.call(divmod, 1, 0)
    with pytest.raises(WorkerError, match="ended by signal 9"):
        workers.call(signal.raise_signal, signal.SIGKILL)
    assert workers.call(divmod, 7, 2) == (3, 1)


def test_an_idle_worker_ends():
    own = Workers(linger=0)
    process = own.call(os.getpid)
    with pytest.raises(ProcessLookupError):
        for _ in range(6000):
            os.kill(process, 0)  # sends nothing
            time.sleep(0.01)


def test_a_picture_is_drawn_even_if_its_painter_dies(monkeypatch, caplog):
    monkeypatch.setattr(painters, "usable_cores", lambda: 2)
    monkeypatch.setattr(painters, "_workers", lambda: Workers(sys.exit))
    with painters.painters() as drawing:
        png = drawing.start(functools.partial(plots.convergence, []))()
    assert png.startswith(b"\x89PNG") and "A process that draws failed" in caplog.text


@pytest.mark.thorough
def test_a_script_with_no_guard_runs_once_and_never_forks(tmp_path):
    """The last line says that the painters drew every picture."""
    (tmp_path / "script.py").write_text(UNGUARDED_SCRIPT)
    finished = run(sys.executable, "script.py", cwd=tmp_path)
    assert (finished.returncode, finished.stderr) == (0, "")
    assert finished.stdout.count("started") == 1 and "forked" not in finished.stdout
    assert finished.stdout.endswith("False\n")


def test_what_a_worker_compiles_is_loaded_and_right(tmp_path, monkeypatch):
    """For u = (x, 2y) on the unit square, grad u : grad u is 5."""
    monkeypatch.setenv("ENP_CACHE_DIR", str(tmp_path))
    square = mesh.create_unit_square(MPI.COMM_SELF, 2, 2)
    u = fem.Function(fem.functionspace(square, ("P", 1, (2,))))
    u.interpolate(lambda x: [x[0], 2 * x[1]])
    i, j = ufl.indices(2)
    density = constant(square, 3.0) * u[i].dx(j) * u[i].dx(j)
    form, points = density * ufl.dx, np.array([[0.2, 0.3]])
    compiler = jit.Compiler(MPI.COMM_SELF, Stopwatch(), print)
    folders = compiler.queue_forms([form])[0], compiler.queue_expression(ufl.div(u), points)
    for folder, source in zip(folders, (form, (ufl.div(u), points)), strict=True):
        cache.fill(folder, builds.FormBuild(source).in_worker)
    files = set(tmp_path.rglob("*.so"))
    assert fem.assemble_scalar(compiler.form(form)) == pytest.approx(15)
    assert compiler.expression(ufl.div(u), points).eval(square, np.arange(8)) == pytest.approx(3)
    assert set(tmp_path.rglob("*.so")) == files

    for variable, value in (("ENP_CFLAGS", "-no-such-flag"), ("CC", "no-such-cc")):
        with monkeypatch.context() as patch:
            patch.setenv(variable, value)
            with pytest.raises(enp.InputError, match="the C compiler failed"):
                cache.fill(tmp_path / "other", builds.FormBuild(u[0] * ufl.dx).in_worker)
