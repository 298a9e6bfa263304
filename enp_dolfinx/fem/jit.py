"""Compiles forms for this processor, with the work shared between ranks or cores."""

import functools
import hashlib
import itertools
import platform
import sysconfig
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import numpy.typing as npt
import ufl
from dolfinx import fem, jit
from ffcx.naming import compute_signature
from mpi4py import MPI

from .. import cache
from ..errors import InputError
from ..forking import try_side_by_side
from ..parallel import shared_errors
from ..timing import Stopwatch

# The parts of -ffast-math that let sums be vectorised. The rest would hide NaN, and would
# switch off subnormal numbers for the whole process.
NATIVE_FLAGS = (
    *("-O3", "-g0", "-fno-math-errno", "-fno-trapping-math", "-fno-signed-zeros"),
    *("-fassociative-math", "-freciprocal-math"),
    "-march=native" if platform.machine() == "x86_64" else "-mcpu=native",
)
_VECTOR_EXTENSIONS = ("sse4_2", "avx", "avx2", "fma", "avx512f", "asimd", "sve", "sve2", "vsx")


class Compiler:
    """Compiles collectively, and books the time under "compile"."""

    def __init__(
        self, comm: MPI.Comm, stopwatch: Stopwatch, progress: Callable[[str], None]
    ) -> None:
        self._comm = comm
        self.stopwatch = stopwatch
        self._progress = progress
        self._announced = False
        self._expected: dict[Path, cache.Build] = {}

    def form(self, form: ufl.Form) -> fem.Form:
        return self.forms([form])[0]

    def forms(self, forms: Sequence[ufl.Form | None]) -> list[Any]:
        folders = self.expect_forms(forms)
        self.fill()
        return [at and _load(form, at) for form, at in zip(forms, folders, strict=True)]

    def expression(self, value: Any, points: npt.NDArray[np.float64]) -> fem.Expression:
        folder = self.expect_expression(value, points)
        self.fill()
        return fem.Expression(value, points, MPI.COMM_SELF, jit_options=_options(folder))

    def expect_forms(self, forms: Sequence[ufl.Form | None]) -> list[Path | None]:
        """Have them compiled along with whatever is needed next. Returns their folders."""
        folders = [None if f is None else cache_folder() / f.signature()[:32] for f in forms]
        pairs = zip(forms, folders, strict=True)
        self.expect({at: functools.partial(_compile, form) for form, at in pairs if at})
        return folders

    def expect_expression(self, value: Any, points: npt.NDArray[np.float64]) -> Path:
        folder = cache_folder() / compute_signature([(value, points)], "expression")[:32]
        self.expect({folder: functools.partial(_compile, (value, points))})
        return folder

    def expect(self, jobs: Mapping[Path, cache.Build]) -> None:
        self._expected |= jobs

    def fill(self) -> None:
        """Run each job that is expected, unless its folder of the cache is filled already."""
        expected, self._expected = self._expected, {}
        with self.stopwatch.phase("compile"):
            is_missing = [not cache.is_filled(folder) for folder in expected]
            if not self._comm.allreduce(any(is_missing), MPI.LOR):
                return
            if not self._announced:
                self._announced = True
                self._progress("Compiling kernels; later runs of this kind of case reuse them")
            jobs = [functools.partial(cache.fill, *job) for job in expected.items()]
            jobs = list(itertools.compress(jobs, is_missing))
            with shared_errors(self._comm):
                try_side_by_side(jobs)
                for job in jobs[self._comm.rank :: self._comm.size]:
                    job()
            # Nothing is left to do here, unless nodes differ in their processor or their cache.
            with shared_errors(self._comm):
                for job in jobs:
                    job()


def cache_folder() -> Path:
    """Code built for one processor can crash on another, so each kind has its own folder."""
    return cache.root() / _build_key()


@functools.cache
def vector_extensions() -> list[str]:
    return [name for name in _VECTOR_EXTENSIONS if name in _processor().split()]


@functools.cache
def _processor() -> str:
    """The model and the instruction sets of this processor."""
    try:
        first = Path("/proc/cpuinfo").read_text().split("\n\n")[0]
    except OSError:
        return f"{platform.machine()} {platform.processor()} {platform.node()}"
    wanted = ("model", "flags", "Features", "CPU part", "cpu\t")
    return " ".join(line for line in first.splitlines() if line.startswith(wanted))


@functools.cache
def _build_key() -> str:
    import ffcx

    python = sysconfig.get_config_vars("SOABI", "CFLAGS")
    versions = cache.LAYOUT, ffcx.__version__, ufl.__version__
    build = repr((_processor(), NATIVE_FLAGS, python, versions))
    return hashlib.sha256(build.encode()).hexdigest()[:16]


def _options(folder: Path) -> dict[str, Any]:
    return {"cache_dir": folder, "cffi_extra_compile_args": list(NATIVE_FLAGS)}


def _load(form: ufl.Form, folder: Path) -> fem.Form:
    meshes = (f.ufl_function_space().ufl_domain() for f in form.arguments() + form.coefficients())
    maps = list({mesh.cell_map for mesh in meshes if hasattr(mesh, "cell_map")})  # of regions
    return fem.form(form, jit_options=_options(folder), jit_comm=MPI.COMM_SELF, entity_maps=maps)


def _compile(source: object, folder: Path) -> None:
    import cffi

    try:
        jit.ffcx_jit(MPI.COMM_SELF, source, {"scalar_type": np.float64}, _options(folder))
    except cffi.VerificationError as error:
        raise InputError(
            f"the C compiler failed ({error}). Check that `cc` and Python's headers are "
            "installed (on Debian: gcc, libc6-dev and python3-dev), or name a compiler in CC."
        ) from None
