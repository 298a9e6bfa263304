"""Fixtures. Tests marked `parallel` run here on one rank, and again under test_parallel.py."""

import shutil
import tempfile
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

import enp_dolfinx  # noqa: F401 - first: it loads the stack in the right order

# isort: split
from mpi4py import MPI

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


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
