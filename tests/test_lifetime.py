"""A loop over solves must not pile up meshes, matrices or MPI communicators."""

import gc
import weakref

import pytest
from helpers import channel, film

import enp_dolfinx as enp


@pytest.mark.parallel
@pytest.mark.parametrize("preset", ["auto", "direct", "asm"])
def test_a_dropped_result_is_freed_by_the_next_solve(preset):
    result = enp.solve(channel(enp.ReactorMesh(cells=[48, 16]), solver=enp.Solver(preset)))
    assert ("matrix-free" in result.linear_solver) == (preset == "auto")
    mesh = weakref.ref(result.mesh)
    del result
    gc.collect()
    enp.solve(film())
    gc.collect()
    assert mesh() is None
