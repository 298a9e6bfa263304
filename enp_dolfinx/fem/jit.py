"""Compiles forms into the cache for this processor, with the work shared between ranks."""

import functools
import hashlib
import os
import platform
import sysconfig
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import ffcx
import numpy as np
import numpy.typing as npt
import ufl
from dolfinx import fem
from ffcx.naming import compute_signature
from mpi4py import MPI

from .. import cache
from ..parallel import shared_errors
from ..timing import Stopwatch
from .builds import FormBuild, Job, jit_options, run_side_by_side
from .c_compiler import compiler_command, compiler_flags, compiler_version
from .form_library import load_form

_VECTOR_EXTENSIONS = ("sse4_2", "avx", "avx2", "fma", "avx512f", "asimd", "sve", "sve2", "vsx")
# How the lines of /proc/cpuinfo begin that name the model and the instruction sets.
_CPUINFO_PREFIXES = ("model", "flags", "Features", "CPU part", "cpu\t")
_SIGNATURE_LENGTH = 32  # hexadecimal digits in the name of one library's folder
_DIGEST_LENGTH = 16  # and in the name of a machine's or a compiler's folder


class Compiler:
    """Compiles collectively, and books the time under "compile".

    Work can be queued ahead of need. The next request for compiled code runs the whole queue,
    so that ranks and cores have many jobs to share.
    """

    def __init__(
        self, comm: MPI.Comm, stopwatch: Stopwatch, progress: Callable[[str], None]
    ) -> None:
        self._comm = comm
        self.stopwatch = stopwatch
        self._progress = progress
        self._has_announced = False
        self._queue: dict[Path, cache.Build] = {}

    def form(self, form: ufl.Form) -> fem.Form:
        """Compile and load one form. Collective."""
        return self.forms([form])[0]

    def forms(self, forms: Sequence[ufl.Form | None]) -> list[Any]:
        """Compile and load the forms. A None among them stays None. Collective."""
        folders = self.queue_forms(forms)
        self.compile_queued()
        return [
            None if folder is None else load_form(form, folder)
            for form, folder in zip(forms, folders, strict=True)
        ]

    def expression(self, value: Any, points: npt.NDArray[np.float64]) -> fem.Expression:
        """Compile and load the UFL expression `value` at reference `points`. Collective."""
        folder = self.queue_expression(value, points)
        self.compile_queued()
        return fem.Expression(value, points, MPI.COMM_SELF, jit_options=jit_options(folder))

    def queue_forms(self, forms: Sequence[ufl.Form | None]) -> list[Path | None]:
        """Queue the forms for compiling, and return the folder of each, or None for a None."""
        folders = [None if form is None else library_folder(form.signature()) for form in forms]
        for form, folder in zip(forms, folders, strict=True):
            if folder is not None:
                self.queue_jobs({folder: FormBuild(form)})
        return folders

    def queue_expression(self, value: Any, points: npt.NDArray[np.float64]) -> Path:
        """Queue the UFL expression `value` at reference `points`, and return its folder."""
        expression = (value, points)
        folder = library_folder(compute_signature([expression], "expression"))
        self.queue_jobs({folder: FormBuild(expression)})
        return folder

    def queue_jobs(self, jobs: Mapping[Path, cache.Build]) -> None:
        """Queue folders of the cache, each with the function that fills it."""
        self._queue |= jobs

    def compile_queued(self) -> None:
        """Run each queued job, unless its folder of the cache is filled already. Collective."""
        jobs = [Job(folder, build) for folder, build in self._queue.items()]
        self._queue = {}
        with self.stopwatch.phase("compile"):
            missing = [job for job in jobs if not cache.is_filled(job.folder)]
            if not self._comm.allreduce(bool(missing), MPI.LOR):
                return
            if not self._has_announced:
                self._has_announced = True
                self._progress("Compiling kernels; later runs of this kind of case reuse them")
            with shared_errors(self._comm):
                share_of_this_rank = missing[self._comm.rank :: self._comm.size]
                run_side_by_side(share_of_this_rank)
            # Nothing is left to do here, unless nodes differ in their processor or their cache.
            with shared_errors(self._comm):
                for job in missing:
                    job.run()


def library_folder(signature: str) -> Path:
    """Return the cache's folder for one library, from a hexadecimal hash of what it is made of."""
    return cache_folder() / signature[:_SIGNATURE_LENGTH]


def cache_folder() -> Path:
    """Return the folder that holds all the libraries for this machine and this compiler.

    Code built for one processor or C library can fail with another, so each has its own folder.
    In that, each compiler has one.
    """
    machine_folder = cache.root() / _machine_key(*compiler_flags())
    command = compiler_command()
    version = compiler_version(command)
    if version:
        flags = [os.environ.get(name, "") for name in ("CFLAGS", "CPPFLAGS", "LDFLAGS")]
        return machine_folder / _digest(command, version, flags)
    # A compute node may have no compiler, and then uses what was compiled last for its kind.
    return max(
        machine_folder.glob("*/"),
        key=lambda folder: folder.stat().st_mtime,
        default=machine_folder / "none",
    )


@functools.cache
def vector_extensions() -> list[str]:
    """Return the names of this processor's sets of vector instructions."""
    words = _processor_description().split()
    return [name for name in _VECTOR_EXTENSIONS if name in words]


@functools.cache
def _processor_description() -> str:
    """Return the model and the instruction sets of this processor."""
    try:
        first_core = Path("/proc/cpuinfo").read_text().split("\n\n")[0]
    except OSError:
        return f"{platform.machine()} {platform.processor()} {platform.node()}"
    return " ".join(line for line in first_core.splitlines() if line.startswith(_CPUINFO_PREFIXES))


@functools.cache
def _machine_key(*flags: str) -> str:
    """Hash all that compiled code depends on, apart from its own text and the compiler."""
    python_build = sysconfig.get_config_vars("SOABI", "CFLAGS")
    versions = (cache.LAYOUT, ffcx.__version__, ufl.__version__)
    return _digest(_processor_description(), platform.libc_ver(), flags, python_build, versions)


def _digest(*values: object) -> str:
    return hashlib.sha256(repr(values).encode()).hexdigest()[:_DIGEST_LENGTH]
