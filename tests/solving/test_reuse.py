"""A solve that takes over an earlier one's set-up must give what a fresh solve gives."""

import dataclasses

import numpy as np
import pytest
from helpers import channel
from mpi4py import MPI

import enp_dolfinx as enp
from enp_dolfinx.studies import reuse

pytestmark = pytest.mark.parallel

SHORT = {"study.times": [0.5, 1.0]}
CHANGES = {
    "potential": ("film", {}, {"boundaries.xmin.potential": -0.2}),
    "kinetics": ("film", {}, {"reactions.silver.exchange_current_density": 3.0}),
    "nothing": ("film", {}, {}),
    "waveform": ("voltammogram", SHORT, SHORT | {"parameters.rate": "0.2 V/s"}),
}


def afresh(case):
    reuse.forget()
    return enp.solve(case)


@pytest.mark.parametrize("change", CHANGES)
def test_the_second_solve_has_the_firsts_mesh_and_a_fresh_solves_numbers(change):
    name, before, after = CHANGES[change]
    mesh, case = enp.solve(enp.load_case(name, before)).mesh, enp.load_case(name, after)
    second, fresh = enp.solve(case), afresh(case)
    assert second.mesh is mesh and fresh.mesh is not mesh
    assert second.iterations == fresh.iterations and second.notes == fresh.notes
    for point, expected in zip(second.points, fresh.points, strict=True):
        assert point.electrodes["xmin"].current == pytest.approx(
            expected.electrodes["xmin"].current, 1e-9
        )


def test_the_iterative_solver_learns_nothing_from_the_last_case():
    def case(temperature):
        return channel(solver=enp.Solver("iterative"), temperature=temperature)

    mesh = enp.solve(case(350)).mesh
    second, fresh = enp.solve(case(280)), afresh(case(280))
    assert second.mesh is mesh
    assert (second.iterations, second.inner_iterations) == (
        fresh.iterations,
        fresh.inner_iterations,
    )
    assert second.residuals == pytest.approx(fresh.residuals, rel=1e-6)


def test_earlier_results_stay_as_they_were():
    cases = [enp.load_case("film", {"boundaries.xmin.potential": v}) for v in (-0.01, -0.1, -0.2)]
    results = [enp.solve(case) for case in cases]
    for result, fresh in zip(results, map(afresh, cases), strict=True):
        assert result.profile("xmin")["current_density"] == pytest.approx(
            fresh.profile("xmin")["current_density"], rel=1e-9
        )
        assert result.problem.u[1].x.array == pytest.approx(fresh.problem.u[1].x.array, rel=1e-9)
        assert result.problem.u[1].function_space.mesh is result.mesh
        assert result.snes.getIterationNumber() == result.iterations["newton"]


def test_a_solver_that_the_user_holds_is_left_alone():
    unknown = enp.solve(enp.load_case("film")).problem.u[1]
    values = unknown.x.array.copy()
    enp.solve(enp.load_case("film", {"boundaries.xmin.potential": -0.2}))
    assert np.array_equal(unknown.x.array, values)


def test_a_changed_file_is_read_again(folder):
    def solved(length):
        if MPI.COMM_WORLD.rank == 0:
            (folder / "line.geo").write_text(
                f"Point(1) = {{0, 0, 0}}; Point(2) = {{{length}, 0, 0}}; Line(1) = {{1, 2}};\n"
                'Physical Point("xmin") = {1}; Physical Point("xmax") = {2};\n'
                "Physical Line(3) = {1};"
            )
        MPI.COMM_WORLD.barrier()
        mesh = enp.MeshFile(folder / "line.geo", unit="um")
        result = enp.solve(dataclasses.replace(enp.load_case("film"), mesh=mesh))
        return MPI.COMM_WORLD.allreduce(result.mesh.geometry.x.max(initial=0), MPI.MAX)

    assert [solved(100), solved(200)] == pytest.approx([1e-4, 2e-4])
