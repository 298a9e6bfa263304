"""`enp info`, which describes the installation."""

import contextlib
import importlib
import importlib.util
import platform

from mpi4py import MPI
from petsc4py import PETSc

from .. import stack
from ..fem.jit import cache_folder, vector_extensions
from ..version import __version__
from .console import say, table

_MODULES_BY_LABEL = {
    "DOLFINx": "dolfinx",
    "Basix": "basix",
    "UFL": "ufl",
    "FFCx": "ffcx",
    "gmsh": "gmsh",
    "NumPy": "numpy",
    "mpi4py": "mpi4py",
    "petsc4py": "petsc4py",
}
_PETSC_PACKAGES = ("mumps", "hypre", "superlu_dist", "ptscotch", "parmetis")


def print_info() -> None:
    """Print the versions and capabilities of the stack, and then refuse any wrong version."""
    rows = [("enp-dolfinx", __version__), ("Python", platform.python_version())]
    rows += [(label, _describe_module(module)) for label, module in _MODULES_BY_LABEL.items()]
    rows += [
        ("PETSc", _describe_petsc()),
        ("PETSc packages", _describe_petsc_packages()),
        ("MPI", _describe_mpi()),
        ("Vector instructions", " ".join(vector_extensions()) or "not detected"),
        ("Compiled kernels", str(cache_folder())),
    ]
    say(table(rows, text_columns=2))
    if importlib.util.find_spec("dolfinx_solver"):
        say("This DOLFINx is a third party's wheel. conda-forge has the FEniCS project's own.")
    stack.require()
    with contextlib.suppress(ImportError, OSError):  # shown above; a DOLFINx mesh needs no gmsh
        stack.check_versions("gmsh")


def _describe_module(module: str) -> str:
    """Return a module's version and the one that is needed, or why it does not load."""
    try:
        installed = importlib.import_module(module).__version__
        return f"{installed} (needed: {stack.describe_needed_version(module)})"
    except (ImportError, OSError) as error:
        return f"does not load: {error}"


def _describe_petsc() -> str:
    major, minor, patch = PETSc.Sys.getVersion()
    index_bits = 8 * PETSc.IntType().itemsize
    return f"{major}.{minor}.{patch}, {index_bits}-bit indices"


def _describe_petsc_packages() -> str:
    answers = []
    for name in _PETSC_PACKAGES:
        answer = "yes" if PETSc.Sys.hasExternalPackage(name) else "no"
        answers.append(f"{name}: {answer}")
    return ", ".join(answers)


def _describe_mpi() -> str:
    first_line = MPI.Get_library_version().strip("\0").splitlines()[0]
    library = " ".join(first_line.split())
    return f"{library}; {MPI.COMM_WORLD.size} rank(s)"
