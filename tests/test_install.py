"""The wheel, and scripts/env. The script runs against stand-ins, so nothing is downloaded."""

import shutil
import sys
import zipfile

import pytest
from helpers import ROOT, read_summary, run

# Passes every probe, makes a copy of itself as the environment's Python, and logs what it installs.
PYTHON = """#!/bin/bash
case "$*" in
    *find_spec*realpath*) [[ -z $HOST_VERSION ]] || echo "$0" ;;
    *dolfinx.__version__*) [[ $0 == */tools/* ]] && echo "$HOST_VERSION" || echo 0.11.0 ;;
    *_base_executable*) [[ -z $OLD_PYTHON ]] && echo "$0" ;;
    *getsitepackages\\(\\)\\[0\\]*|*sys.prefix*) dirname "$0" ;;
    *"import gmsh"*) [[ -z $NO_GLU ]] ;;
    "-m venv"*) rm -rf "$4"; mkdir -p "$4/bin"; cp "$0" "$4/bin/python" ;;
    "-m pip"*) echo "$*" >>"$LOG"; [[ -z $PIP_FAILS ]] ;;
    *rattler_install.py*) shift; exec py-rattler --prefix "$@" ;;
esac
"""
INSTALLER = """#!/bin/bash
echo "${0##*/} $*" >>"$LOG"
[[ $FAILING != *"<${0##*/}>"* ]] || exit 1
while [[ $1 != --prefix ]]; do shift; done
mkdir -p "$2/bin" "$2/etc/conda/activate.d"
cp "$ENP_PYTHON" "$2/bin/python"
echo 'export ACTIVATED=$UNSET_VARIABLE-yes' >"$2/etc/conda/activate.d/hook.sh"
"""
INSTALLERS = ["micromamba", "mamba", "conda", "py-rattler"]


@pytest.fixture
def env(tmp_path):
    """Runs scripts/env in a checkout whose path has a space, as a user without root rights."""
    checkout, tools, log = tmp_path / "a checkout", tmp_path / "tools", tmp_path / "install.log"
    for name in ("scripts/env", "pyproject.toml", "constraints.txt", "environment.yml"):
        (checkout / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(ROOT / name, checkout / name)
    tools.mkdir()
    refuse = "#!/bin/sh\nexit 1\n"
    scripts = {"python": PYTHON, "id": "#!/bin/sh\necho 1000\n", "sudo": refuse, "apt-get": refuse}
    for name, text in (scripts | dict.fromkeys(INSTALLERS, INSTALLER)).items():
        (tools / name).write_text(text)
        (tools / name).chmod(0o755)

    def call(*command, **variables):
        log.write_text("")
        unset = dict.fromkeys(["MAMBA_EXE", "CONDA_EXE", "ENP_STACK", "XDG_DATA_HOME"], "")
        places = {
            "ENP_PYTHON": f"{tools}/python",
            "PATH": f"{tools}:/usr/bin:/bin",
            "HOME": tmp_path,
        }
        variables = unset | places | {"LOG": log} | variables
        finished = run(checkout / "scripts/env", *command, cwd=tools, env=variables)
        finished.log = log.read_text()
        return finished

    call.checkout, call.tools = checkout, tools
    return call


def change(path):
    path.write_text(path.read_text().replace("scipy", "other"))


def test_env_builds_once_and_keeps_out_of_the_commands_way(env):
    first = env("sh", "-c", "basename $PWD; echo $ACTIVATED; exit 7")
    assert (first.returncode, first.stdout) == (7, "tools\n-yes\n")
    assert "-c conda-forge python=3.13 fenics-dolfinx=0.11.0 " in first.log
    assert "wheel" not in first.log + first.stderr
    second = env("true")
    assert (second.returncode, second.stderr, second.log) == (0, "", "")
    change(env.checkout / "pyproject.toml")
    assert env("true").log.startswith("-m pip")  # and leaves conda's packages alone
    change(env.checkout / "environment.yml")
    assert env("true").log.startswith("micromamba")


@pytest.mark.parametrize("installer", INSTALLERS)
@pytest.mark.parametrize("others", ["absent", "failing"])
def test_env_takes_the_first_installer_that_works(env, installer, others):
    earlier = INSTALLERS[: INSTALLERS.index(installer)]
    for name in earlier if others == "absent" else ():
        if shutil.which(name, path="/usr/bin:/bin"):
            pytest.skip(f"this system has {name}")
        (env.tools / name).unlink()
    finished = env("true", FAILING="".join(f"<{name}>" for name in earlier))
    used = [word for word, *_ in map(str.split, finished.log.splitlines()) if word in INSTALLERS]
    assert (finished.returncode, used) == (0, [*earlier * (others == "failing"), installer])
    assert "wheel" not in finished.log


def test_env_takes_the_wheel_last_and_says_so(env):
    failing = "".join(f"<{name}>" for name in INSTALLERS)
    assert env("true", FAILING=failing, ENP_STACK="conda").returncode == 1
    finished = env("true", FAILING=failing)
    assert finished.returncode == 0 and "third party" in finished.stderr
    assert "[wheels,dev]" in finished.log and "constraints.txt" in finished.log


def test_an_existing_venv_keeps_working_even_with_no_network(env):
    assert "conda" not in env("true", ENP_STACK="wheel").log
    mine = env.checkout / ".venv" / "a package of mine"
    mine.touch()
    change(env.checkout / "pyproject.toml")
    finished = env("sh", "-c", "echo $VIRTUAL_ENV", PIP_FAILS="1")
    assert finished.stdout == f"{env.checkout}/.venv\n" and mine.exists()
    assert env("true", ENP_STACK="conda").returncode == 0
    assert env("sh", "-c", "echo $ACTIVATED").stdout == "-yes\n"


def test_env_recovers_from_an_unfinished_build(env):
    assert env("true", PIP_FAILS="1", ENP_STACK="conda").returncode == 1
    again = env("true")
    assert again.returncode == 0 and "micromamba" in again.log


@pytest.mark.parametrize(("version", "installs"), [("0.11.0", False), ("0.9.0", True)])
def test_env_uses_an_importable_dolfinx_of_the_right_version(env, version, installs):
    finished = env("true", HOST_VERSION=version)
    assert finished.returncode == 0
    assert ("micromamba" in finished.log) == installs


@pytest.mark.parametrize(
    ("variables", "advice"),
    [
        ({"NO_GLU": "1"}, "sudo apt-get install -y --no-install-recommends libglu1-mesa"),
        ({"CC": "no-such-cc"}, "sudo apt-get install -y --no-install-recommends gcc"),
        ({"OLD_PYTHON": "1"}, "no Python 3.12 or later"),
    ],
)
def test_env_prints_the_command_that_it_may_not_run(env, variables, advice):
    finished = env("true", ENP_STACK="wheel", **variables)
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
