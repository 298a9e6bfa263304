"""A run's result and its exit status do not depend on what becomes of its log."""

import shlex
import sys

import pytest
from helpers import read_summary, run

ENP = f"{shlex.quote(sys.executable)} -m enp_dolfinx"
thorough = pytest.mark.thorough


def in_shell(command, folder):
    return run("bash", "-o", "pipefail", "-c", command, cwd=folder)


@pytest.mark.parametrize(
    ("redirection", "complaint"),
    [
        ("<&- >&- 2>&- -- -snes_monitor", ""),
        pytest.param(
            ">/dev/full",
            "warning: The printout is cut short: No space left on device.\n",
            marks=thorough,
        ),
        pytest.param("-- -snes_monitor | true", "", marks=thorough),
    ],
    ids=["closed", "full disk", "broken pipe"],
)
def test_a_run_is_saved_whatever_becomes_of_its_log(tmp_path, redirection, complaint):
    finished = in_shell(f"{ENP} run film -o out {redirection}", tmp_path)
    assert (finished.returncode, finished.stderr) == (0, complaint)
    assert read_summary(tmp_path / "out")["converged"]
    assert "data:image/png" in (tmp_path / "out/report.html").read_text()


@pytest.mark.parametrize("redirection", ["2>&-", "2>/dev/full"])
def test_an_error_that_cannot_be_shown_keeps_its_status(tmp_path, redirection):
    finished = in_shell(f"{ENP} example absent {redirection}", tmp_path)
    assert (finished.returncode, finished.stdout) == (2, "")


@pytest.mark.thorough
def test_under_nohup_a_run_outlives_its_terminal(tmp_path):
    script = """
import os, signal, sys
from enp_dolfinx.cli import display, main
display.Display.__call__ = lambda *_: os.kill(os.getpid(), signal.SIGHUP)
sys.exit(main.main(["run", "film", "-o", "out"]))
"""
    assert run("nohup", sys.executable, "-c", script, cwd=tmp_path).returncode == 0
    assert read_summary(tmp_path / "out")["converged"]
