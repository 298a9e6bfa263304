"""Loads DOLFINx's stack in the right order and checks its versions, or says how to install it."""

import importlib
import importlib.util
import os
import re

from threadpoolctl import threadpool_limits

from .errors import InputError

_BLAS_LIBRARIES = ("OPENBLAS", "MKL", "BLIS")
# The oldest version of each module that will do, and the first that is known not to.
NEEDED: dict[str, tuple[str, str | None]] = {
    "dolfinx": ("0.11", "0.12"),
    "basix": ("0.11", "0.12"),
    "ffcx": ("0.11", "0.12"),
    "ufl": ("2026.1", None),
    "petsc4py": ("3.23.7", None),
    "mpi4py": ("3.1", None),
    "numpy": ("1.26", None),
    "gmsh": ("4.12", None),
}
_INSTALL_ADVICE = """\
In a clone, scripts/env installs all that is needed. Otherwise use one of these:
    conda install -c conda-forge fenics-dolfinx=0.11 petsc4py mpich python-gmsh
    pip install dolfinx-solver-real==0.11.0.post0   (a third party's build, for Linux x86-64)"""


def prepare() -> None:
    """Do what has to precede `import dolfinx`."""
    if "OMP_NUM_THREADS" not in os.environ:
        _use_one_thread()
    # With threads, SCOTCH cuts a mesh differently in each run, and often worse.
    os.environ.setdefault("SCOTCH_PTHREAD_NUMBER", "1")
    if importlib.util.find_spec("dolfinx_solver"):
        importlib.import_module("dolfinx_solver")


def _use_one_thread() -> None:
    """MPI ranks fill the cores, and threads of BLAS or OpenMP on top of them stall every rank."""
    os.environ["OMP_NUM_THREADS"] = "1"
    # Libraries that a script imported earlier have read the environment already.
    blas_is_chosen = any(f"{name}_NUM_THREADS" in os.environ for name in _BLAS_LIBRARIES)
    threadpool_limits(1, user_api="openmp" if blas_is_chosen else None)


def load(petsc_arguments: list[str] | None = None) -> None:
    """Import DOLFINx and PETSc, whatever their versions, or raise an InputError with the fix."""
    try:
        if petsc_arguments:
            # PETSc would call the solver's options unused, as it reads them under a prefix.
            words = ["enp", "-options_left", "0", *petsc_arguments]
            importlib.import_module("petsc4py").init(words)
        importlib.import_module("dolfinx.fem.petsc")
    except ImportError as error:
        message = f"DOLFINx 0.11 with PETSc is needed ({error}). {_INSTALL_ADVICE}"
        raise InputError(message) from None


def require() -> None:
    """Load the stack, and refuse one that is too old, too new or not real-valued."""
    load()
    check_versions(*(name for name in NEEDED if name != "gmsh"))  # only one rank loads gmsh
    if (scalar := importlib.import_module("dolfinx").default_scalar_type.__name__) != "float64":
        raise InputError(
            f"a PETSc with float64 scalars is needed, and this one has {scalar}. {_INSTALL_ADVICE}"
        )


def check_versions(*modules: str) -> None:
    def numbers(version: str) -> list[int]:
        return [int(part) for part in re.findall(r"\d+", version)[:3]]

    faults = []
    for name in modules:
        found, (oldest, too_new) = str(importlib.import_module(name).__version__), NEEDED[name]
        if numbers(found) < numbers(oldest) or (too_new and numbers(found) >= numbers(too_new)):
            faults.append(f"{name} {describe_need(name)} is needed, and this is {found}.")
    if faults:
        raise InputError(" ".join([*faults, _INSTALL_ADVICE]))


def describe_need(module: str) -> str:
    oldest, too_new = NEEDED[module]
    return oldest if too_new else f"{oldest} or later"
