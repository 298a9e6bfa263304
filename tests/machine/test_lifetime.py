"""A loop over solves must not pile up meshes, matrices or MPI communicators."""

import contextlib
import gc
import weakref

import numpy as np
import pytest
from dolfinx import mesh as meshes
from helpers import channel, film
from mpi4py import MPI

import enp_dolfinx as enp
from enp_dolfinx.studies import compiled_problem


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


@pytest.fixture
def few_communicators(monkeypatch):
    """Leaves as many as a script would that had kept results on about a hundred meshes."""
    monkeypatch.setattr(compiled_problem, "_MAX_KEPT_UNKNOWNS", 0)
    gc.collect()
    gc.freeze()  # or each collection would search all that earlier tests have left
    taken = []
    with contextlib.suppress(MPI.Exception):
        while len(taken) < 5000:
            taken.append(MPI.COMM_SELF.Dup())
    if len(taken) < 5000:
        for _ in range(330):
            taken.pop().Free()
        yield
    gc.unfreeze()
    for comm in taken:
        comm.Free()
    if len(taken) == 5000:
        pytest.skip("this MPI has communicators to spare")


def owned(function):
    dofs = function.function_space.dofmap
    return function.x.array[: dofs.index_map.size_local * dofs.bs].copy()


@pytest.mark.parallel
@pytest.mark.thorough
def test_old_results_make_room_and_come_back_as_they_were(few_communicators, folder):
    def read(result):
        places = result.fields["Cu"].function_space.tabulate_dof_coordinates()
        values = owned(result.fields["Cu"])
        profile = result.profile("anode")["current_density"]
        return values, places[: len(values)], owned(result.ionic_current()), profile

    results, before = [], []
    for index in range(30):
        results.append(enp.solve(channel(enp.ReactorMesh(cells=[9, 5], gap=0.01 - 1e-8 * index))))
        before.append(read(results[-1]))
    assert results[0].problem is None and results[-1].problem is not None
    for result, expected in zip(results, before, strict=True):
        assert all(map(np.array_equal, read(result), expected))
    results[0].save(folder, plots=False)
    assert enp.load_result(folder).summary() == results[0].summary()


@pytest.mark.parallel
def test_loaded_results_and_a_sweeps_points_can_be_kept_too(few_communicators, folder):
    kept, values = [], np.linspace(-0.01, -0.05, 80)
    enp.solve(film(study=enp.Sweep("boundaries.xmin.potential", values)), each=kept.append)
    kept[0].save(folder, plots=False)
    kept += [enp.load_result(folder) for _ in range(80)]
    for result in kept[::9]:
        least = MPI.COMM_WORLD.allreduce(result.fields["Cu"].x.array.min(), MPI.MIN)
        assert least == pytest.approx(result.statistics["Cu"]["min"], rel=1e-12)


@pytest.mark.parallel
def test_a_result_on_a_users_mesh_stays_on_it(few_communicators):
    line = meshes.create_interval(MPI.COMM_WORLD, 30, [0, 1e-4])
    ends = meshes.locate_entities_boundary(line, 0, lambda x: np.full(x.shape[1], True))
    tags = meshes.meshtags(line, 0, ends, 1 + (meshes.compute_midpoints(line, 0, ends)[:, 0] > 0))
    source = enp.DolfinxMesh(line, tags, names={"xmin": 1, "xmax": 2})
    results = [enp.solve(film(mesh=source))]
    expected = results[0].fields["Cu"].x.array.copy()
    while results[0].problem is not None:
        results.append(enp.solve(film()))
    assert results[0].mesh is line
    assert np.array_equal(results[0].fields["Cu"].x.array, expected)


@pytest.mark.parallel
@pytest.mark.thorough
def test_keeping_too_many_functions_is_an_error_and_not_an_abort(few_communicators):
    fields = []
    with pytest.raises(enp.InputError, match="no communicators left"):
        for _ in range(200):
            fields.append(enp.solve(film()).fields["Cu"])


@pytest.mark.slow
def test_a_thousand_results_can_be_kept():
    case = film(degree=1, mesh=enp.BoxMesh(size=[1e-4], cells=[4]))
    results = [enp.solve(case) for _ in range(1000)]
    assert np.array_equal(results[0].fields["Cu"].x.array, results[-1].fields["Cu"].x.array)
