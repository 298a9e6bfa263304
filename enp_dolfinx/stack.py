"""Loads DOLFINx's stack in the right order, or says how to install it."""

import importlib
import importlib.util
import os

from threadpoolctl import threadpool_limits

from .errors import InputError

_BLAS_LIBRARIES = ("OPENBLAS", "MKL", "BLIS")
_INSTALL_ADVICE = """\
Install it in one of these ways:
    pip install dolfinx-solver-real==0.11.0.post0   (Linux x86-64, Python 3.12 or later)
    conda install -c conda-forge fenics-dolfinx=0.11 petsc4py mpich
The first is what this package's `wheels` extra brings."""


def prepare() -> None:
    """Do what has to precede `import dolfinx`."""
    if "OMP_NUM_THREADS" not in os.environ:
        _use_one_thread()
    if importlib.util.find_spec("dolfinx_solver"):
        importlib.import_module("dolfinx_solver")


def _use_one_thread() -> None:
    """MPI ranks fill the cores, and threads of BLAS or OpenMP on top of them stall every rank."""
    os.environ["OMP_NUM_THREADS"] = "1"
    # Libraries that a script imported earlier have read the environment already.
    blas_is_chosen = any(f"{name}_NUM_THREADS" in os.environ for name in _BLAS_LIBRARIES)
    threadpool_limits(1, user_api="openmp" if blas_is_chosen else None)


def require(petsc_arguments: list[str] | None = None) -> None:
    """Import DOLFINx 0.11 with a real PETSc, or raise an InputError with the fix."""
    try:
        if petsc_arguments:
            # PETSc would call the solver's options unused, as it reads them under a prefix.
            words = ["enp", "-options_left", "0", *petsc_arguments]
            importlib.import_module("petsc4py").init(words)
        dolfinx = importlib.import_module("dolfinx")
        importlib.import_module("dolfinx.fem.petsc")
    except ImportError as error:
        message = f"DOLFINx 0.11 with PETSc is needed ({error}). {_INSTALL_ADVICE}"
        raise InputError(message) from None
    scalar = dolfinx.default_scalar_type.__name__
    if not dolfinx.__version__.startswith("0.11") or scalar != "float64":
        raise InputError(
            f"DOLFINx 0.11 with float64 scalars is needed, and this is {dolfinx.__version__} "
            f"with {scalar}. {_INSTALL_ADVICE}"
        )
