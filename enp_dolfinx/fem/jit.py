"""Compiles forms for this processor, with the work shared between ranks or cores."""

import functools
import hashlib
import logging
import os
import pickle
import platform
import shlex
import subprocess
import sysconfig
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import ffcx.options
import numpy as np
import numpy.typing as npt
import ufl
from dolfinx import fem, jit
from ffcx.naming import compute_signature
from mpi4py import MPI

from .. import cache
from ..errors import InputError
from ..parallel import shared_errors
from ..timing import Stopwatch
from ..workers import WorkerError, Workers, usable_cores
from .c_compiler import compiler_command
from .form_code import Options, compile_packed, compile_source
from .form_library import load_form
from .packing import Source, pack

# The parts of -ffast-math that let sums be vectorised. The rest would hide NaN, and would
# switch off subnormal numbers for the whole process.
NATIVE_FLAGS = (
    *("-O3", "-g0", "-fno-math-errno", "-fno-trapping-math", "-fno-signed-zeros"),
    *("-fassociative-math", "-freciprocal-math"),
    "-march=native" if platform.machine() == "x86_64" else "-mcpu=native",
)
_VECTOR_EXTENSIONS = ("sse4_2", "avx", "avx2", "fma", "avx512f", "asimd", "sve", "sve2", "vsx")
_MOST_CORES = 8  # a case seldom has more forms to compile at once, and each worker takes memory
_LINGER = 20  # seconds, for which a worker waits for the next form

_log = logging.getLogger("enp_dolfinx")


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
        return [at and load_form(form, at) for form, at in zip(forms, folders, strict=True)]

    def expression(self, value: Any, points: npt.NDArray[np.float64]) -> fem.Expression:
        folder = self.expect_expression(value, points)
        self.fill()
        return fem.Expression(value, points, MPI.COMM_SELF, jit_options=_options(folder))

    def expect_forms(self, forms: Sequence[ufl.Form | None]) -> list[Path | None]:
        """Have them compiled along with whatever is needed next. Returns their folders."""
        folders = [None if f is None else cache_folder() / f.signature()[:32] for f in forms]
        pairs = zip(forms, folders, strict=True)
        self.expect({at: _FormBuild(form) for form, at in pairs if at})
        return folders

    def expect_expression(self, value: Any, points: npt.NDArray[np.float64]) -> Path:
        folder = cache_folder() / compute_signature([(value, points)], "expression")[:32]
        self.expect({folder: _FormBuild((value, points))})
        return folder

    def expect(self, jobs: Mapping[Path, cache.Build]) -> None:
        self._expected |= jobs

    def fill(self) -> None:
        """Run each job that is expected, unless its folder of the cache is filled already."""
        expected, self._expected = self._expected, {}
        with self.stopwatch.phase("compile"):
            missing = [job for job in expected.items() if not cache.is_filled(job[0])]
            if not self._comm.allreduce(bool(missing), MPI.LOR):
                return
            if not self._announced:
                self._announced = True
                self._progress("Compiling kernels; later runs of this kind of case reuse them")
            with shared_errors(self._comm):
                _fill_side_by_side(missing[self._comm.rank :: self._comm.size])
            # Nothing is left to do here, unless nodes differ in their processor or their cache.
            with shared_errors(self._comm):
                for folder, build in missing:
                    cache.fill(folder, build)


@dataclass(frozen=True, eq=False)
class _FormBuild:
    """Compiles a form or an expression into a folder."""

    source: Source

    def __call__(self, folder: Path) -> None:
        _compile(self.source, folder)

    def in_worker(self, folder: Path) -> None:
        """FFCx is Python, so threads of one process cannot run it side by side."""
        try:
            packed = pack(self.source)
        except (pickle.PicklingError, TypeError, AttributeError, RecursionError) as error:
            raise WorkerError(f"a form could not be sent to it: {error}") from None
        _workers(os.getpid()).call(compile_packed, packed, *_all_options(folder))


@functools.cache
def _workers(process: int) -> Workers:
    """By process, as a user's script may fork."""
    return Workers(linger=_LINGER)


def _fill_side_by_side(jobs: Sequence[tuple[Path, cache.Build]]) -> None:
    """This thread does each job that no spare core has begun yet."""
    spare_cores = min(usable_cores(), len(jobs), _MOST_CORES) - 1
    if spare_cores < 1:
        for folder, build in jobs:
            cache.fill(folder, build)
        return
    pool = ThreadPoolExecutor(spare_cores)
    try:
        futures = [
            pool.submit(
                cache.fill, folder, build.in_worker if isinstance(build, _FormBuild) else build
            )
            for folder, build in jobs[1:]
        ]
        cache.fill(*jobs[0])
        for job, future in zip(jobs[1:], futures, strict=True):
            if future.cancel():
                cache.fill(*job)
        for job, future in zip(jobs[1:], futures, strict=True):
            try:
                if not future.cancelled():
                    future.result()
            except WorkerError as error:
                _log.warning(f"A process that compiles failed, as {error}. The run does its work.")
                cache.fill(*job)
    finally:
        pool.shutdown(cancel_futures=True)


def cache_folder() -> Path:
    """Code built for one processor or C library can fail with another, so each has its own folder.
    In that, each compiler has one."""
    machine = cache.root() / _machine_key(*compiler_flags())
    command = compiler_command()
    if version := _compiler_version(command):
        flags = [os.environ.get(name, "") for name in ("CFLAGS", "CPPFLAGS", "LDFLAGS")]
        return machine / _digest(command, version, flags)
    # A compute node may have no compiler, and then uses what was compiled last for its kind.
    folders = machine.glob("*/")
    return max(folders, key=lambda folder: folder.stat().st_mtime, default=machine / "none")


def compiler_flags() -> list[str]:
    """The user's come last, and so prevail."""
    try:
        return [*NATIVE_FLAGS, *shlex.split(os.environ.get("ENP_CFLAGS", ""))]
    except ValueError as error:
        raise InputError(f"ENP_CFLAGS cannot be split into flags: {error}.") from None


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
def _machine_key(*flags: str) -> str:
    python = sysconfig.get_config_vars("SOABI", "CFLAGS")
    versions = cache.LAYOUT, ffcx.__version__, ufl.__version__
    return _digest(_processor(), platform.libc_ver(), flags, python, versions)


@functools.cache
def _compiler_version(command: str) -> str:
    """What the compiler says of itself. It is empty if there is none."""
    try:
        words = [*shlex.split(command), "--version"]
        finished = subprocess.run(words, capture_output=True, stdin=subprocess.DEVNULL, check=True)
    except (OSError, ValueError, subprocess.CalledProcessError):
        return ""
    return finished.stdout.decode(errors="replace").partition("\n")[0]


def _digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]


def _options(folder: Path) -> dict[str, Any]:
    return {"cache_dir": folder, "cffi_extra_compile_args": compiler_flags()}


def _all_options(folder: Path) -> tuple[Options, Options]:
    """FFCx's and the C compiler's, with the defaults that DOLFINx adds when it loads the code."""
    return ffcx.options.get_options({"scalar_type": np.float64}), jit.get_options(_options(folder))


def _compile(source: Source, folder: Path) -> None:
    compile_source(source, *_all_options(folder))
