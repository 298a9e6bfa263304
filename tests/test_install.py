"""The wheel, and scripts/env. The script runs against stand-ins, so nothing is downloaded."""

import shutil
import sys
import zipfile

import pytest
from helpers import ROOT, read_summary, run

# Passes every probe, makes a copy of itself as the environment's Python, and logs pip's calls.
PYTHON = """#!/bin/bash
case "$*" in
    *find_spec*realpath*) [[ -z $HOST_VERSION ]] || echo "$0" ;;
    *dolfinx.__version__*) echo "${HOST_VERSION:-0.11.0}" ;;
    *_base_executable*) [[ -z $OLD_PYTHON ]] && echo "$0" ;;
    *getsitepackages\\(\\)\\[0\\]*|*sys.prefix*) dirname "$0" ;;
    *"import gmsh"*) [[ -z $NO_GLU ]] ;;
    "-m venv"*) rm -rf "$4"; mkdir -p "$4/bin"; cp "$0" "$4/bin/python" ;;
    "-m pip"*) echo "$*" >>"$LOG"; [[ -z $PIP_FAILS ]] ;;
esac
"""


@pytest.fixture
def env(tmp_path):
    """Runs scripts/env in a checkout whose path has a space, as a user without root rights."""
    checkout, tools, log = tmp_path / "a checkout", tmp_path / "tools", tmp_path / "pip.log"
    for name in ("scripts/env", "pyproject.toml", "constraints.txt"):
        (checkout / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(ROOT / name, checkout / name)
    tools.mkdir()
    refuse = "#!/bin/sh\nexit 1\n"
    scripts = {"python": PYTHON, "id": "#!/bin/sh\necho 1000\n", "sudo": refuse, "apt-get": refuse}
    for name, text in scripts.items():
        (tools / name).write_text(text)
        (tools / name).chmod(0o755)

    def call(*command, **variables):
        log.write_text("")
        variables |= {"ENP_PYTHON": f"{tools}/python", "PATH": f"{tools}:/usr/bin:/bin", "LOG": log}
        finished = run(checkout / "scripts/env", *command, cwd=tools, env=variables)
        finished.pip = log.read_text()
        return finished

    call.checkout = checkout
    return call


def test_env_builds_once_and_keeps_out_of_the_commands_way(env):
    first = env("sh", "-c", "basename $PWD; exit 7")
    assert (first.returncode, first.stdout) == (7, "tools\n")
    assert "[wheels,dev]" in first.pip and "constraints.txt" in first.pip
    second = env("true")
    assert (second.returncode, second.stderr, second.pip) == (0, "", "")
    with (env.checkout / "constraints.txt").open("a") as pins:
        pins.write("# changed\n")
    assert env("true").pip


def test_env_recovers_from_an_unfinished_build(env):
    assert env("true", PIP_FAILS="1").returncode == 1
    again = env("true")
    assert again.returncode == 0 and again.pip


@pytest.mark.parametrize(("version", "wheels"), [("0.11.0", False), ("0.9.0", True)])
def test_env_uses_an_importable_dolfinx_of_the_right_version(env, version, wheels):
    finished = env("true", HOST_VERSION=version)
    assert finished.returncode == 0
    assert ("wheels" in finished.pip) == wheels


@pytest.mark.parametrize(
    ("variables", "advice"),
    [
        ({"NO_GLU": "1"}, "sudo apt-get install -y --no-install-recommends libglu1-mesa"),
        ({"CC": "no-such-cc"}, "sudo apt-get install -y --no-install-recommends gcc"),
        ({"OLD_PYTHON": "1"}, "no Python 3.12 or later"),
    ],
)
def test_env_prints_the_command_that_it_may_not_run(env, variables, advice):
    finished = env("true", **variables)
    assert finished.returncode == 1
    assert advice in finished.stderr


def test_the_built_wheel_runs_an_example(tmp_path):
    source, installed = tmp_path / "source", tmp_path / "installed"
    shutil.copytree(ROOT / "enp_dolfinx", source / "enp_dolfinx")
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, source)
    built = run(sys.executable, "-m", "build", "--wheel", "--no-isolation", cwd=source)
    assert built.returncode == 0, built.stderr
    (wheel,) = source.glob("dist/*.whl")
    with zipfile.ZipFile(wheel) as archive:
        archive.extractall(installed)
    for path in (ROOT / "enp_dolfinx").rglob("*"):
        if path.is_file() and path.suffix != ".pyc":
            assert (installed / path.relative_to(ROOT)).exists()
    # `python -m` looks in the working folder first.
    assert run(sys.executable, "-m", "enp_dolfinx", "run", "film", cwd=installed).returncode == 0
    assert read_summary(installed / "results" / "film")["converged"]
