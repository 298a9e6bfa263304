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
    """Return the version of each library, by its name."""
    table = {"enp-dolfinx": __version__, "python": platform.python_version()}
    for module in (dolfinx, basix, ufl, ffcx, numpy, mpi4py):
        table[module.__name__] = module.__version__
    table["petsc"] = ".".join(map(str, PETSc.Sys.getVersion()))
    mpi_headline = MPI.Get_library_version().strip("\0").splitlines()[0]
    table["mpi"] = " ".join(mpi_headline.split())
    for name in ("gmsh", "meshio"):  # slow to import, so that is the last resort
        with contextlib.suppress(ImportError, OSError):
            version = _version_in_metadata(name) or _version_in_source(name)
            table[name] = version or import_module(name).__version__
    return table


def _version_in_metadata(name: str) -> str | None:
    return next((package.version for package in metadata.distributions(name=name)), None)


def _version_in_source(name: str) -> str | None:
    """Read Gmsh's version from the text of its module, as conda-forge's gmsh has no metadata."""
    spec = util.find_spec(name)
    if not (spec and spec.origin):
        return None
    source = Path(spec.origin).read_text()
    match = re.search(r'^GMSH_API_VERSION = "(.*)"', source, re.MULTILINE)
    return match[1] if match else None
