"""The versions of what takes part in a solve."""

import contextlib
import functools
import platform
import re
from importlib import import_module, metadata, util
from pathlib import Path

import basix
import dolfinx
import ffcx
import mpi4py
import numpy
import ufl
from mpi4py import MPI
from petsc4py import PETSc

from ...version import __version__


@functools.cache
def versions() -> dict[str, str]:
    found = {"enp-dolfinx": __version__, "python": platform.python_version()}
    found |= {m.__name__: m.__version__ for m in (dolfinx, basix, ufl, ffcx, numpy, mpi4py)}
    found["petsc"] = ".".join(map(str, PETSc.Sys.getVersion()))
    found["mpi"] = " ".join(MPI.Get_library_version().strip("\0").splitlines()[0].split())
    for name in ("gmsh", "meshio"):  # slow to import
        with contextlib.suppress(ImportError, OSError):
            found[name] = _listed(name) or _written(name) or import_module(name).__version__
    return found


def _listed(name: str) -> str | None:
    return next((found.version for found in metadata.distributions(name=name)), None)


def _written(name: str) -> str | None:
    """conda-forge's gmsh has no metadata."""
    origin = (spec := util.find_spec(name)) and spec.origin
    stated = origin and re.search(r'^GMSH_API_VERSION = "(.*)"', Path(origin).read_text(), re.M)
    return stated[1] if stated else None
