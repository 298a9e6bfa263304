"""The cores and the memory that a run counts on are those that it may really use."""

import os
import sys

import pytest
from helpers import run

from enp_dolfinx import InputError, cgroups, workers

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="these are Linux's limits")

# The files are as the kernel's documentation of control groups has them.
VERSION_2 = "0::/jobs/mine\n"
VERSION_1 = "5:memory:/jobs/mine\n3:cpu,cpuacct:/jobs/mine\n2:cpuset:/other\n"
PRINT_ROOM_LEFT = """
import mmap, resource
from mpi4py import MPI
from enp_dolfinx.memory import available_mb
unused = mmap.mmap(-1, 2**30, mmap.MAP_PRIVATE)  # as a library reserves, and never fills
status = dict(line.split(":", 1) for line in open("/proc/self/status"))
used, resident = (int(status[key].split()[0]) * 1024 for key in ("{key}", "VmRSS"))
resource.setrlimit(resource.{limit}, (used + 200 * 2**20,) * 2)
print(available_mb(MPI.COMM_WORLD) - resident / 2**20)
"""


@pytest.fixture
def groups(tmp_path, monkeypatch):
    def lay_out(membership, files):
        for name, text in {"membership": membership, **files}.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(text)

    monkeypatch.setattr(cgroups, "_ROOT", tmp_path)
    monkeypatch.setattr(cgroups, "_MEMBERSHIP", tmp_path / "membership")
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64))
    monkeypatch.delenv("ENP_CORES", raising=False)
    return lay_out


def in_version_1(quota):
    period = {"cpu/jobs/mine/cpu.cfs_period_us": "100000\n"}
    return {"cpu/jobs/mine/cpu.cfs_quota_us": f"{quota}\n"} | period


@pytest.mark.parametrize(
    ("membership", "files", "cores"),
    [
        (VERSION_2, {"cpu.max": "max 100000\n"}, 64),
        (VERSION_2, {"cpu.max": "50000 100000\n"}, 1),
        (VERSION_2, {"jobs/cpu.max": "200000 100000", "jobs/mine/cpu.max": "800000 100000"}, 2),
        (VERSION_1, in_version_1(300000), 3),
        (VERSION_1, in_version_1(-1), 64),
    ],
)
def test_the_cores_keep_to_a_containers_quota(groups, membership, files, cores):
    groups(membership, files)
    assert workers.usable_cores() == cores


def test_the_user_may_choose_the_number_of_cores(monkeypatch):
    monkeypatch.setenv("ENP_CORES", "5")
    assert workers.usable_cores() == 5
    monkeypatch.setenv("ENP_CORES", "all")
    with pytest.raises(InputError, match="ENP_CORES"):
        workers.usable_cores()


@pytest.mark.parametrize(
    ("membership", "files"),
    [
        (VERSION_2, {"jobs/memory.max": "4096\n", "jobs/mine/memory.max": "max\n"}),
        (VERSION_1, {"memory/jobs/mine/memory.limit_in_bytes": "4096\n"}),
    ],
)
def test_the_memory_keeps_to_a_containers_limit(groups, membership, files):
    groups(membership, files)
    assert cgroups.memory_limit() == 4096


@pytest.mark.parametrize(("limit", "key"), [("RLIMIT_AS", "VmSize"), ("RLIMIT_DATA", "VmData")])
def test_reserved_addresses_count_against_ulimit(limit, key):
    """The limit leaves 200 MiB of addresses."""
    script = PRINT_ROOM_LEFT.format(limit=limit, key=key)
    finished = run(sys.executable, "-c", script, env={"ENP_MEMORY_GB": ""})
    assert float(finished.stdout) == pytest.approx(200, abs=20)
