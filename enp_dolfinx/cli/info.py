"""`enp info`."""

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

_MODULES = {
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


def info() -> None:
    mpi = " ".join(MPI.Get_library_version().strip("\0").splitlines()[0].split())
    bits = 8 * PETSc.IntType().itemsize
    packages = (
        f"{name}: {'yes' if PETSc.Sys.hasExternalPackage(name) else 'no'}"
        for name in _PETSC_PACKAGES
    )
    rows = [
        ("enp-dolfinx", __version__),
        ("Python", platform.python_version()),
        *((label, _version(module)) for label, module in _MODULES.items()),
        ("PETSc", "{}.{}.{}".format(*PETSc.Sys.getVersion()) + f", {bits}-bit indices"),
        ("PETSc packages", ", ".join(packages)),
        ("MPI", f"{mpi}; {MPI.COMM_WORLD.size} rank(s)"),
        ("Vector instructions", " ".join(vector_extensions()) or "not detected"),
        ("Compiled kernels", str(cache_folder())),
    ]
    say(table(rows, text_columns=2))
    if importlib.util.find_spec("dolfinx_solver"):
        say("This DOLFINx is a third party's wheel. conda-forge has the FEniCS project's own.")
    stack.require()
    with contextlib.suppress(ImportError, OSError):  # shown above; a DOLFINx mesh needs no gmsh
        stack.check_versions("gmsh")


def _version(module: str) -> str:
    try:
        found = importlib.import_module(module).__version__
        return f"{found} (needed: {stack.describe_need(module)})"
    except (ImportError, OSError) as error:
        return f"does not load: {error}"
