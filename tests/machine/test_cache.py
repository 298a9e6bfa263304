"""The cache of compiled kernels stays sound, whoever fills it and whenever they stop."""

import errno
import fcntl
import functools
import inspect
import os
import platform
import subprocess
import sys

import pytest

from enp_dolfinx import cache
from enp_dolfinx.fem import jit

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


@pytest.fixture
def folder_with(tmp_path, monkeypatch):
    """The cache's folder as a new process finds it, with these versions of cc and of glibc."""
    monkeypatch.setenv("ENP_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setenv("CC", str(tmp_path / "cc"))

    def find(compiler, library="2.36"):
        (tmp_path / "cc").unlink(missing_ok=True)
        if compiler:
            (tmp_path / "cc").write_text(f"#!/bin/sh\necho cc {compiler}\n")
            (tmp_path / "cc").chmod(0o755)
        monkeypatch.setattr(platform, "libc_ver", lambda: ("glibc", library))
        for name in ("_machine_key", "compiler_version"):
            monkeypatch.setattr(jit, name, functools.cache(inspect.unwrap(getattr(jit, name))))
        return jit.cache_folder()

    return find


def test_each_compiler_and_each_c_library_has_its_own_kernels(folder_with):
    assert folder_with("12.2") == folder_with("12.2")
    assert len({folder_with("12.2"), folder_with("14.1"), folder_with("12.2", "2.28")}) == 3


def test_the_users_flags_have_their_own_kernels(folder_with, monkeypatch):
    usual = folder_with("12.2")
    monkeypatch.setenv("ENP_CFLAGS", "-DOTHER")
    assert folder_with("12.2") != usual


def test_a_node_with_no_compiler_uses_the_kernels_of_its_kind(folder_with):
    compiled = folder_with("12.2")
    compiled.mkdir(parents=True)
    assert folder_with(None) == compiled != folder_with(None, "2.28")
