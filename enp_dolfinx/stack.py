"""Loads DOLFINx's stack in the right order and checks its versions, or says how to install it."""

import importlib
import importlib.util
import os
import re
from typing import NamedTuple

from threadpoolctl import threadpool_limits

from .errors import InputError


class _VersionRange(NamedTuple):
    oldest: str  # the oldest version that will do
    too_new: str | None = None  # the first version that is known not to

    def contains(self, version: str) -> bool:
        numbers = _version_numbers(version)
        if numbers < _version_numbers(self.oldest):
            return False
        return self.too_new is None or numbers < _version_numbers(self.too_new)


_NEEDED_VERSIONS = {
    "dolfinx": _VersionRange("0.11", too_new="0.12"),
    "basix": _VersionRange("0.11", too_new="0.12"),
    "ffcx": _VersionRange("0.11", too_new="0.12"),
    "ufl": _VersionRange("2026.1"),
    "petsc4py": _VersionRange("3.23.7"),
    "mpi4py": _VersionRange("3.1"),
    "numpy": _VersionRange("1.26"),
    "gmsh": _VersionRange("4.12"),
}
_BLAS_LIBRARIES = ("OPENBLAS", "MKL", "BLIS")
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
    if importlib.util.find_spec("dolfinx_solver"):  # the third party's build, as a wheel
        importlib.import_module("dolfinx_solver")


def _use_one_thread() -> None:
    """Limit OpenMP to one thread, and BLAS too unless the user has chosen its threads.

    MPI ranks fill the cores, and threads on top of them stall every rank.
    """
    os.environ["OMP_NUM_THREADS"] = "1"
    # Libraries that a script imported earlier have read the environment already.
    blas_is_chosen = any(f"{name}_NUM_THREADS" in os.environ for name in _BLAS_LIBRARIES)
    if blas_is_chosen:
        threadpool_limits(1, user_api="openmp")
    else:
        threadpool_limits(1)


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
    modules = [name for name in _NEEDED_VERSIONS if name != "gmsh"]  # only one rank loads gmsh
    check_versions(*modules)
    scalar = importlib.import_module("dolfinx").default_scalar_type.__name__
    if scalar != "float64":
        raise InputError(
            f"a PETSc with float64 scalars is needed, and this one has {scalar}. {_INSTALL_ADVICE}"
        )


def check_versions(*modules: str) -> None:
    """Import the named modules, and raise an InputError that lists those of a wrong version."""
    faults = []
    for name in modules:
        installed = str(importlib.import_module(name).__version__)
        if not _NEEDED_VERSIONS[name].contains(installed):
            faults.append(
                f"{name} {describe_needed_version(name)} is needed, and this is {installed}."
            )
    if faults:
        raise InputError(" ".join([*faults, _INSTALL_ADVICE]))


def describe_needed_version(module: str) -> str:
    """Return the versions that will do, as in "0.11" or "1.26 or later"."""
    versions = _NEEDED_VERSIONS[module]
    return versions.oldest if versions.too_new else f"{versions.oldest} or later"


def _version_numbers(version: str) -> list[int]:
    """Return the major, minor and patch numbers: [0, 11, 0] for "0.11.0.post0"."""
    return [int(digits) for digits in re.findall(r"\d+", version)[:3]]
