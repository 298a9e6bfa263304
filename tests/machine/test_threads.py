"""Ranks get one thread each, as the manual promises, unless the user chose otherwise."""

import json
import os
import subprocess
import sys

import pytest
from threadpoolctl import threadpool_info

NUMPY = "import numpy"
OPENMP = "import ctypes; ctypes.CDLL('libgomp.so.1')"
PACKAGE = "import enp_dolfinx"

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="loads GCC's OpenMP by name")


def threads(*statements, **chosen):
    """The largest thread pool of each kind, in a new process that ran the statements."""
    report = "import json, threadpoolctl; print(json.dumps(threadpoolctl.threadpool_info()))"
    environment = {key: value for key, value in os.environ.items() if "_NUM_THREADS" not in key}
    output = subprocess.check_output(
        [sys.executable, "-c", "\n".join([*statements, report])], env=environment | chosen
    )
    pools = json.loads(output)
    return {
        kind: max(pool["num_threads"] for pool in pools if pool["user_api"] == kind)
        for kind in ("blas", "openmp")
    }


@pytest.mark.parametrize("order", [(PACKAGE, NUMPY, OPENMP), (NUMPY, OPENMP, PACKAGE)])
def test_one_thread_whatever_is_imported_first(order):
    assert threads(*order) == {"blas": 1, "openmp": 1}


def test_a_users_number_of_threads_stands():
    without_us = threads(NUMPY, OPENMP, OMP_NUM_THREADS="2")
    assert threads(NUMPY, OPENMP, PACKAGE, OMP_NUM_THREADS="2") == without_us


def test_threads_can_be_chosen_for_blas_alone():
    blas = threads(NUMPY, OPENMP, OPENBLAS_NUM_THREADS="2")["blas"]
    if any(pool.get("threading_layer") == "openmp" for pool in threadpool_info()):
        blas = 1  # as in conda-forge's OpenBLAS, which has no threads but OpenMP's
    assert threads(NUMPY, OPENMP, PACKAGE, OPENBLAS_NUM_THREADS="2") == {"blas": blas, "openmp": 1}
