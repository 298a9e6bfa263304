"""The Jacobian, the solvers, and what counts as converged."""

import dataclasses

import numpy as np
import pytest
from helpers import channel, film
from mpi4py import MPI
from petsc4py import PETSc
from three_ions import three_ion_case

import enp_dolfinx as enp

pytestmark = pytest.mark.parallel

SMALL_REACTOR = {"mesh.cells": [12, 6, 2]}


def with_options(case, preset="auto", **petsc):
    return dataclasses.replace(case, solver=enp.Solver(preset, petsc))


@pytest.mark.parametrize(
    "case",
    [
        three_ion_case(enp.BoxMesh(size=[1], cells=[5]), 1, degree=3),
        three_ion_case(enp.BoxMesh(size=[1, 1], cells=[3, 3], cell_type="triangle"), 2, degree=2),
        pytest.param(
            three_ion_case(enp.BoxMesh(size=[1, 1, 1], cells=[2, 2, 2]), 3, degree=1),
            marks=pytest.mark.slow,
        ),
    ],
    ids=["interval", "triangle", "hexahedron"],
)
@pytest.mark.thorough
def test_the_jacobian_passes_a_taylor_test(case):
    """R(x + h d) - R(x) - h J d must shrink as h², away from the solution too."""
    result = enp.solve(case)
    snes, problem = result.snes, result.problem
    state, direction = problem.x.copy(), problem.x.copy()
    random = np.random.default_rng(snes.comm.rank)
    for x, d in zip(state.getNestSubVecs(), direction.getNestSubVecs(), strict=True):
        x.array[:] += random.uniform(-0.1, 0.1, x.local_size)
        d.array[:] = random.uniform(-1, 1, x.local_size)
    residual, slope, moved = (problem.b.duplicate() for _ in range(3))
    snes.computeFunction(state, residual)
    snes.computeJacobian(state, problem.A)
    problem.A.mult(direction, slope)

    remainders = []
    for step in (1e-4, 5e-5, 2.5e-5):
        trial = state.copy()
        trial.axpy(step, direction)
        snes.computeFunction(trial, moved)
        moved.axpy(-1, residual)
        moved.axpy(-step, slope)
        remainders.append(moved.norm())
    assert -np.diff(np.log2(remainders)) == pytest.approx([2, 2], abs=0.02)


@pytest.mark.thorough
def test_auto_is_iterative_in_3d_and_agrees_with_direct():
    case = enp.load_case("reactor", SMALL_REACTOR)
    auto, direct = enp.solve(case), enp.solve(with_options(case, "direct"))
    assert auto.electrodes["anode"].current == pytest.approx(
        direct.electrodes["anode"].current, rel=1e-5
    )
    assert (auto.snes.ksp.type, auto.snes.ksp.pc.type) == ("fgmres", "python")
    assert "line sweeps" in auto.linear_solver
    assert direct.snes.ksp.pc.getFactorSolverType() == "mumps"


def test_a_fallen_residual_alone_is_not_convergence():
    result = enp.solve(with_options(channel(), snes_rtol=0.9))
    assert max(result.balances.values()) <= 1e-5
    anode, cathode = (result.electrodes[name].current for name in ("anode", "cathode"))
    assert anode == pytest.approx(-cathode, rel=1e-5)


def test_a_high_voltage_gives_matching_currents():
    """Here a test on the relative residual stops with the two currents several per cent apart."""
    result = enp.solve(channel(voltage=0.5))
    anode, cathode = (result.electrodes[name].current for name in ("anode", "cathode"))
    assert anode == pytest.approx(-cathode, rel=1e-5)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"snes_max_it": 1}, "limit on steps, and the .* balance is off"),
        ({"snes_type": "ksponly"}, "balance is off"),  # which PETSc calls converged
    ],
)
def test_a_failed_solve_raises_with_its_last_iterate(options, message):
    with pytest.raises(enp.ConvergenceError, match=message) as caught:
        enp.solve(with_options(channel(), **options))
    assert not caught.value.result.converged
    assert caught.value.result.summary()["points"][0]["converged"] is False


def test_ranks_may_drop_a_result_at_different_times():
    comm = MPI.COMM_WORLD
    kept = [enp.solve(channel())]
    solver = kept[0].snes.ksp  # a second reference, whose count shows when the SNES goes
    if comm.rank == 0:
        kept.clear()  # a collective destructor would wait here for ever
    comm.barrier()
    kept.clear()
    enp.solve(film())
    assert solver.getRefCount() == 1


def test_options_do_not_leak_and_unused_ones_are_reported():
    before = PETSc.Options().getAll()
    result = enp.solve(with_options(film(), snes_max_it=17, snes_max_itt=3))
    assert result.snes.max_it == 17
    assert result.warnings == ("Nothing used the PETSc option 'snes_max_itt'.",)
    assert PETSc.Options().getAll() == before
    later = enp.solve(film())
    assert later.snes.max_it == 100


@pytest.mark.parametrize("options", [{"ksp_type": "nonsense"}, {"snes_max_it": "many"}])
def test_a_bad_option_is_bad_input(options):
    with pytest.raises(enp.InputError, match=r"solver.petsc: PETSc refused.*(nonsense|many)"):
        enp.solve(with_options(film(), **options))


def test_the_paper_s_initial_guess_is_where_newton_starts():
    """Bulk concentrations, and a potential that already balances charge."""
    with pytest.raises(enp.ConvergenceError) as caught:
        enp.solve(with_options(channel(), snes_max_it=0))
    start = caught.value.result
    assert list(start.statistics["Cu"].values()) == pytest.approx([10] * 3)
    assert start.balances["charge"] < 1e-2
    assert start.statistics["potential"]["max"] - start.statistics["potential"]["min"] > 1e-3
