"""Fixtures. Tests marked `parallel` run here on one rank, and again under test_parallel.py."""

import collections
import fcntl
import os
import shutil
import sys
import tempfile
from pathlib import Path

import pytest
from hypothesis import HealthCheck, Phase, settings
from hypothesis.internal.conjecture import providers

import enp_dolfinx  # first: it loads the stack in the right order

# isort: split
from mpi4py import MPI

os.environ.setdefault("ENP_CORES", "1")  # the other core is for the other tests

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    phases=[Phase.explicit, Phase.generate],  # shrinking a failed solve would take minutes
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")
if MPI.COMM_WORLD.size > 1:
    # Hypothesis also draws the numbers that it finds in the loaded modules. Only the first rank
    # loads those that mesh and draw, so the ranks would take different examples.
    providers._get_local_constants = providers.Constants


def pytest_addoption(parser):
    parser.addoption("--sample", action="store_true", help="run every 6th case of each test")


@pytest.hookimpl(trylast=True)
def pytest_collection_modifyitems(config, items):
    """What runs alone comes last, when its kernels have been compiled."""
    items.sort(key=lambda item: bool(item.get_closest_marker("alone")))
    if config.getoption("sample"):
        cases = collections.defaultdict(list)
        for item in items:
            cases[item.path, item.originalname].append(item)
        items[:] = [item for group in cases.values() for item in group[::6]]


@pytest.fixture(autouse=True)
def _take_turns(request, tmp_path_factory, worker_id):
    """Ranks that share their cores with other tests mostly wait for each other."""
    if worker_id == "master":
        yield
        return
    with (tmp_path_factory.getbasetemp().parent / "turn").open("a") as turn:
        fcntl.flock(turn, fcntl.LOCK_EX if "alone" in request.keywords else fcntl.LOCK_SH)
        yield


@pytest.fixture(autouse=True)
def _compile_in_haste(request, monkeypatch):
    """Most tests are so small that optimising their kernels would take longer than they run."""
    if "optimised" not in request.keywords and "ENP_CFLAGS" not in os.environ:
        monkeypatch.setenv("ENP_CFLAGS", "-Og")


@pytest.fixture(autouse=True)
def _on_the_mesh_as_given(request, monkeypatch):
    """Most tests are of the equations and the solvers, on meshes that they choose. In those, a case
    that is built in this process and states no tolerance has none."""
    if "default_tolerance" not in request.keywords:
        monkeypatch.setitem(enp_dolfinx.Discretization.__init__.__kwdefaults__, "tolerance", None)


@pytest.fixture(autouse=True)
def _set_up_afresh():
    """A test may have patched the solver that it leaves behind."""
    if reuse := sys.modules.get("enp_dolfinx.studies.reuse"):
        reuse.forget()


@pytest.fixture
def folder():
    """A temporary folder that all ranks share."""
    comm = MPI.COMM_WORLD
    path = Path(comm.bcast(tempfile.mkdtemp() if comm.rank == 0 else None))
    yield path
    comm.barrier()
    if comm.rank == 0:
        shutil.rmtree(path)


def pytest_exception_interact(report):
    """One rank that fails would leave the others waiting."""
    if MPI.COMM_WORLD.size > 1:
        print(f"\nRank {MPI.COMM_WORLD.rank}, {report.nodeid}:\n{report.longreprtext}", flush=True)
        MPI.COMM_WORLD.Abort(1)
