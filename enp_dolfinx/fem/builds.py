"""Fills the folders of the cache on this rank, with the work shared between its spare cores."""

import functools
import logging
import os
import pickle
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import ffcx.options
import numpy as np
from dolfinx import jit

from .. import cache
from ..workers import WorkerError, Workers, usable_cores
from .c_compiler import compiler_flags
from .form_code import Options, compile_packed, compile_ufl
from .packing import FormOrExpression, pack

_MAX_CORES = 8  # a case seldom has more forms to compile at once, and each worker takes memory
_WORKER_IDLE_SECONDS = 20  # for which a worker waits for the next form

_log = logging.getLogger("enp_dolfinx")


@dataclass(frozen=True, eq=False)
class FormBuild:
    """Compiles a form or an expression into a folder."""

    ufl_object: FormOrExpression

    def __call__(self, folder: Path) -> None:
        compile_ufl(self.ufl_object, _ffcx_options(), _complete_jit_options(folder))

    def in_worker(self, folder: Path) -> None:
        """Compile in another process. FFCx is Python, so threads cannot run it side by side."""
        try:
            packed = pack(self.ufl_object)
        except (pickle.PicklingError, TypeError, AttributeError, RecursionError) as error:
            raise WorkerError(f"a form could not be sent to it: {error}") from None
        workers = _workers_of(os.getpid())
        workers.call(compile_packed, packed, _ffcx_options(), _complete_jit_options(folder))


class Job(NamedTuple):
    """A folder of the cache, and the function that fills it."""

    folder: Path
    build: cache.Build

    def run(self) -> None:
        """Fill the folder, unless it is filled already."""
        cache.fill(self.folder, self.build)

    def run_on_spare_core(self) -> None:
        """Do as `run`, but in another process. The C compiler is one already, and FFCx is not."""
        build = self.build.in_worker if isinstance(self.build, FormBuild) else self.build
        cache.fill(self.folder, build)


def run_side_by_side(jobs: Sequence[Job]) -> None:
    """Run the jobs on the spare cores. This thread runs each one that no core has begun yet."""
    spare_cores = min(usable_cores(), len(jobs), _MAX_CORES) - 1
    if spare_cores < 1:
        for job in jobs:
            job.run()
        return

    first_job, *other_jobs = jobs
    pool = ThreadPoolExecutor(spare_cores)
    try:
        futures = [pool.submit(job.run_on_spare_core) for job in other_jobs]
        first_job.run()
        for job, future in zip(other_jobs, futures, strict=True):
            if future.cancel():  # which succeeds only if it has not begun
                job.run()
        for job, future in zip(other_jobs, futures, strict=True):
            if future.cancelled():
                continue
            try:
                future.result()
            except WorkerError as error:
                _log.warning(f"A process that compiles failed, as {error}. The run does its work.")
                job.run()
    finally:
        pool.shutdown(cancel_futures=True)


@functools.cache
def _workers_of(process_id: int) -> Workers:
    """Return a process's workers. Each process needs its own, and a user's script may fork."""
    return Workers(linger=_WORKER_IDLE_SECONDS)


def jit_options(folder: Path) -> Options:
    """Return the options with which DOLFINx finds the code that was compiled into `folder`."""
    return {"cache_dir": folder, "cffi_extra_compile_args": compiler_flags()}


def _complete_jit_options(folder: Path) -> Options:
    """Return `jit_options`, with the defaults that DOLFINx adds when it loads the code."""
    return jit.get_options(jit_options(folder))


def _ffcx_options() -> Options:
    """Return FFCx's options, as DOLFINx sets them when it loads the code."""
    return ffcx.options.get_options({"scalar_type": np.float64})
