"""The versions of what takes part in a solve."""

import contextlib
import functools
import platform
from importlib import import_module, metadata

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
    for name in ("gmsh", "meshio"):  # slow to import, but conda-forge's gmsh has no metadata
        with contextlib.suppress(ImportError, OSError):
            listed = next(iter(metadata.distributions(name=name)), None)
            found[name] = listed.version if listed else import_module(name).__version__
    return found
