"""The cache of compiled kernels stays sound, whoever fills it and whenever they stop."""

import errno
import fcntl
import os
import subprocess
import sys

import pytest

from enp_dolfinx import cache

RUN_WITHOUT_LOCKS = """
import errno, fcntl, sys
def flock(*_):
    raise OSError(errno.ENOLCK, "No locks available")
fcntl.flock = flock
from enp_dolfinx.cli.main import main
sys.exit(main(["check", "film"]))
"""


def test_two_runs_fill_an_entry_at_once_without_locks(tmp_path, monkeypatch):
    def flock(*_):
        raise OSError(errno.ENOLCK, "No locks available")

    def overtaken(folder):
        (folder / "kernel.c").write_text("slow")
        cache.fill(tmp_path / "entry", lambda other: (other / "kernel.so").write_text("quick"))
        (folder / "kernel.so").write_text((folder / "kernel.c").read_text())

    monkeypatch.setattr(fcntl, "flock", flock)
    cache.fill(tmp_path / "entry", overtaken)
    assert (tmp_path / "entry" / "kernel.so").read_text() == "quick"
    assert [path.name for path in tmp_path.iterdir() if path.is_dir()] == ["entry"]


@pytest.mark.thorough
def test_cold_runs_at_once_without_locks(tmp_path, monkeypatch):
    monkeypatch.setenv("ENP_CACHE_DIR", str(tmp_path))
    command = [sys.executable, "-c", RUN_WITHOUT_LOCKS]
    runs = [subprocess.Popen(command, env=dict(os.environ), stdout=subprocess.PIPE) for _ in "ab"]
    assert [run.communicate() and run.returncode for run in runs] == [0, 0]
    later = subprocess.run(command, env=dict(os.environ), capture_output=True, text=True)
    assert later.returncode == 0, later.stderr


def test_an_entry_that_was_partly_purged_is_built_again(tmp_path):
    def build(folder):
        for name in ("kernel.c", "kernel.so"):
            (folder / name).write_text("whole")

    cache.fill(tmp_path / "entry", build)
    (tmp_path / "entry" / "kernel.so").unlink()
    cache.fill(tmp_path / "entry", build)
    assert (tmp_path / "entry" / "kernel.so").read_text() == "whole"
