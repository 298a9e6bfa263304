"""The wheel, and scripts/env. The script runs against stand-ins, so nothing is downloaded."""

import shutil
import sys
import zipfile
from pathlib import Path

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
[[ -z $KILL ]] || { kill -KILL $PPID; exit; } # its caller, scripts/env
while [[ $1 != --prefix ]]; do shift; done
mkdir -p "$2/bin" "$2/etc/conda/activate.d"
cp "$ENP_PYTHON" "$2/bin/python"
echo 'export ACTIVATED=$UNSET_VARIABLE-yes' >"$2/etc/conda/activate.d/hook.sh"
"""
INSTALLERS = ["micromamba", "mamba", "conda", "py-rattler"]


@pytest.fixture
def env(tmp_path):
    """Runs scripts/env in a checkout whose path has a space. sudo would let it in."""
    checkout, tools, log = tmp_path / "a checkout", tmp_path / "tools", tmp_path / "install.log"
    for name in ("scripts/env", "pyproject.toml", "constraints.txt", "environment.yml"):
        (checkout / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(ROOT / name, checkout / name)
    tools.mkdir()
    forbidden = '#!/bin/sh\necho "forbidden: $0" >>"$LOG"\n'
    scripts = {"python": PYTHON, "id": "#!/bin/sh\necho ${USER_ID:-1000}\n"}
    scripts |= dict.fromkeys(["sudo", "apt-get", "dnf"], forbidden)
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
        finished = run(call.checkout / "scripts/env", *command, cwd=tools, env=variables)
        finished.log = log.read_text()
        assert "forbidden" not in finished.log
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


@pytest.mark.parametrize("place", ["a checkout", "plain"])
@pytest.mark.parametrize(
    "trouble",
    [{"FAILING": "".join(f"<{name}>" for name in INSTALLERS)}, {"PIP_FAILS": "1"}, {"KILL": "1"}],
    ids=["no network", "pip fails", "killed"],
)
def test_a_conda_environment_stays_until_its_successor_works(env, place, trouble):
    env.checkout = env.checkout.rename(env.checkout.with_name(place))
    venv = env.checkout / ".venv-conda"
    for _ in range(2):  # once for each of its two folders
        assert env("true").returncode == 0
        old = venv.resolve()
        with (env.checkout / "environment.yml").open("a") as file:
            file.write("  - more\n")
        finished = env("sh", "-c", "echo $CONDA_PREFIX", **trouble)
        assert venv.resolve() == old and (old / "ready").exists()
        assert finished.stdout == ("" if "KILL" in trouble else f"{old}\n")
        assert env("true").log.startswith("micromamba")
        assert (venv / "ready").exists() and not old.exists()


def test_a_conda_environment_that_is_a_plain_folder_is_kept_and_then_replaced(env):
    env.checkout = env.checkout.rename(env.checkout.with_name("plain"))
    venv = env.checkout / ".venv-conda"
    env("true")
    made = venv.resolve()
    venv.unlink()
    made.rename(venv)
    (venv / "installed").write_text((venv / "installed").read_text().replace(made.name, venv.name))
    change(env.checkout / "pyproject.toml")
    assert env("true").log.startswith("-m pip") and not venv.is_symlink()
    change(env.checkout / "environment.yml")
    assert env("true").returncode == 0 and venv.is_symlink()


def test_the_layer_over_the_users_dolfinx_stays_if_it_cannot_be_updated(env):
    venv = Path(env("sh", "-c", "echo $VIRTUAL_ENV", HOST_VERSION="0.11.0").stdout.strip())
    (venv / "a package of mine").touch()
    change(env.checkout / "pyproject.toml")
    assert env("true", HOST_VERSION="0.11.0", PIP_FAILS="1").returncode == 0
    assert env("true", HOST_VERSION="0.11.0").log.startswith("-m pip")  # it tries again
    assert (venv / "a package of mine").exists()


def test_a_users_own_venv_is_not_cleared(env):
    (env.checkout / ".venv" / "mine").mkdir(parents=True)
    assert "Rename it" in env("true", ENP_STACK="wheel").stderr
    assert (env.checkout / ".venv" / "mine").exists()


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
        ({"NO_GLU": "1", "USER_ID": "0"}, "    apt-get update && apt-get install -y"),
        ({"CC": "no-such-cc"}, "sudo apt-get install -y --no-install-recommends gcc"),
        ({"OLD_PYTHON": "1"}, "no Python 3.12 or later"),
    ],
)
def test_env_prints_the_command_that_installs_a_system_package(env, variables, advice):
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
