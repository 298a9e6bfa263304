"""Compiles forms for this processor, with the work shared between ranks."""

import contextlib
import fcntl
import functools
import hashlib
import os
import platform
import shutil
import sysconfig
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import ufl
from dolfinx import fem, jit
from mpi4py import MPI

from ..errors import InputError
from ..parallel import shared_errors
from ..timing import Stopwatch

# The parts of -ffast-math that let sums be vectorised. The rest would hide NaN, and would
# switch off subnormal numbers for the whole process.
_FLAGS = (
    *("-O3", "-g0", "-fno-math-errno", "-fno-trapping-math", "-fno-signed-zeros"),
    *("-fassociative-math", "-freciprocal-math"),
)
_VECTOR_EXTENSIONS = ("sse4_2", "avx", "avx2", "fma", "avx512f", "asimd", "sve", "sve2", "vsx")


class Compiler:
    """Compiles collectively, and books the time under "compile"."""

    def __init__(
        self, comm: MPI.Comm, stopwatch: Stopwatch, progress: Callable[[str], None]
    ) -> None:
        self._comm = comm
        self._stopwatch = stopwatch
        self._progress = progress
        self._announced = False

    def form(self, form: ufl.Form) -> fem.Form:
        return self.forms([form])[0]

    def forms(self, forms: Sequence[ufl.Form | None]) -> list[Any]:
        present = [form for form in forms if form is not None]
        with self._stopwatch.phase("compile"):
            if not self._announced and not all(map(_is_cached, present)):
                self._announced = True
                self._progress("Compiling kernels; later runs of this kind of case reuse them")
            with shared_errors(self._comm):
                for form in present[self._comm.rank :: self._comm.size]:
                    _fill_cache(form)
            # Nothing is left to do here, unless nodes differ in their processor or their cache.
            with shared_errors(self._comm):
                for form in present:
                    _fill_cache(form)
        return [
            None
            if form is None
            else fem.form(form, jit_options=_options(form), jit_comm=MPI.COMM_SELF)
            for form in forms
        ]


def cache_folder() -> Path:
    """Code built for one processor can crash on another, so each kind has its own folder."""
    user_cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    root = Path(os.environ.get("ENP_CACHE_DIR") or user_cache / "enp_dolfinx")
    return root.absolute() / _build_key()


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
    build = repr((_processor(), _FLAGS, python, ffcx.__version__, ufl.__version__))
    return hashlib.sha256(build.encode()).hexdigest()[:16]


def _options(form: ufl.Form) -> dict[str, Any]:
    native = "-march=native" if platform.machine() == "x86_64" else "-mcpu=native"
    folder = cache_folder() / form.signature()[:32]
    return {"cache_dir": folder, "cffi_extra_compile_args": [*_FLAGS, native]}


def _is_cached(form: ufl.Form) -> bool:
    return bool(os.access(_options(form)["cache_dir"] / "ready", os.F_OK))


def _fill_cache(form: ufl.Form) -> None:
    options = _options(form)
    folder = options["cache_dir"]
    if _is_cached(form):
        return
    with _locked(folder):
        if not _is_cached(form):
            # FFCx would wait for the remains of an interrupted compilation to finish.
            shutil.rmtree(folder, ignore_errors=True)
            _compile(form, options)
            (folder / "ready").touch()


def _compile(form: ufl.Form, options: dict[str, Any]) -> None:
    import cffi

    try:
        jit.ffcx_jit(MPI.COMM_SELF, form, {"scalar_type": np.float64}, options)
    except cffi.VerificationError as error:
        raise InputError(
            f"the C compiler failed ({error}). Check that `cc` and Python's headers are "
            "installed (on Debian: gcc, libc6-dev and python3-dev), or name a compiler in CC."
        ) from None


@contextlib.contextmanager
def _locked(folder: Path) -> Iterator[None]:
    try:
        folder.parent.mkdir(parents=True, exist_ok=True)
        lock = folder.with_suffix(".lock").open("a")
    except OSError as error:
        raise InputError(
            f"cannot write compiled kernels to {folder.parent}: {error.strerror}. "
            "Set ENP_CACHE_DIR to a folder that you can write to."
        ) from None
    with lock:
        with contextlib.suppress(OSError):  # some cluster file systems have no locks
            fcntl.flock(lock, fcntl.LOCK_EX)
        yield
