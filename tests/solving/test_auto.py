"""The iterative solver. The bounds on iterations are pinned just above those measured."""

import dataclasses

import numpy as np
import pytest
import ufl
from dolfinx import fem
from dolfinx.mesh import compute_midpoints
from hard_cases import driven, random_cell
from helpers import COPPER, PLATING, SULFATE, channel, film, graded_channel, iterate, view
from mpi4py import MPI
from scipy.optimize import brentq

import enp_dolfinx as enp
from enp_dolfinx.fem import jit
from enp_dolfinx.meshing.loading import load_mesh
from enp_dolfinx.solvers.linear import presets
from enp_dolfinx.solvers.linear.multigrid import continuous
from enp_dolfinx.solvers.linear.multigrid.block_cycle import BlockCycle
from enp_dolfinx.solvers.linear.stand_ins import StandIns
from enp_dolfinx.solvers.nonlinear.steady import SteadySolver
from enp_dolfinx.studies import reuse

pytestmark = pytest.mark.parallel

GAP = 1e-3


def cell(
    kind="hexahedron",
    cells=(10, 12, 2),
    degree=1,
    peclet=1e3,
    support=100,
    aspect=10,
    width=2e-3,
    refine=0,
):
    """Flow between two plates. `aspect` is that of the cells on the cathode."""
    size, dimension = (4 * GAP, GAP, width), len(cells)
    thinnest = size[0] / cells[0] / aspect
    growth = brentq(lambda g: thinnest * (g ** cells[1] - 1) / (g - 1) - GAP, 1.0001, 10)
    speed = peclet * COPPER.diffusivity / GAP
    acid = [enp.Species("H", charge=1, diffusivity=93e-10, concentration=10 * support)]
    sulfate = dataclasses.replace(SULFATE, concentration=10 + 5 * support)
    return enp.Case(
        mesh=enp.BoxMesh(
            size=size[:dimension],
            cells=cells,
            growth=[1, growth, 1][:dimension],
            cell_type=kind,
            refine=refine,
        ),
        species=[COPPER, sulfate, *(acid if support else [])],
        flow=enp.Flow([f"6*{speed} * y/{GAP} * (1 - y/{GAP})", 0, 0][:dimension]),
        boundaries=[
            enp.Reservoir("xmin"),
            enp.Outlet("xmax"),
            enp.Electrode("ymin", reactions=[PLATING], potential=0),
            enp.Electrode("ymax", reactions=[PLATING], potential=0.02),
        ],
        discretization=enp.Discretization(degree=degree),
    )


def block_solvers(result):
    return result.snes.ksp.pc.getPythonContext().solvers


def outer_per_step(result):
    return result.iterations["outer"] / result.iterations["newton"]


def assert_quick(result, outer, inner):
    assert result.iterations["newton"] <= 8
    assert outer_per_step(result) <= outer
    # A sweep stops at the edge of a rank, and the iteration has to carry it across.
    assert max(result.inner_iterations.values()) <= inner + (MPI.COMM_WORLD.size - 1) / 2


@pytest.mark.thorough
def test_iterations_do_not_grow_with_refinement_or_degree(monkeypatch):
    monkeypatch.setattr(SteadySolver, "_guess_from_coarser_mesh", lambda self: False)
    edits = [{"mesh.refine": refine} for refine in range(3)] + [{"discretization.degree": 3}]
    results = [iterate(enp.load_case("reactor", {"mesh.cells": [15, 6, 1]} | e)) for e in edits]
    for result in results:
        assert result.linear_solver.startswith("matrix-free")
        assert_quick(result, outer=8, inner=3)
    counts = list(map(outer_per_step, results))
    assert max(counts) <= 2 * min(counts)


@pytest.mark.parametrize("has_current", [False, True])
@pytest.mark.thorough
def test_a_refined_mesh_starts_from_the_coarse_one(monkeypatch, has_current):
    case = enp.load_case("reactor", {"mesh.cells": [15, 6, 1], "mesh.refine": 1})
    if has_current:
        case = driven(case, anode={"potential": None, "current": 5e-3})
    near = iterate(case)
    monkeypatch.setattr(SteadySolver, "_guess_from_coarser_mesh", lambda self: False)
    far = iterate(case)
    assert near.iterations["outer"] < far.iterations["outer"]
    for key in ("current", "potential"):
        found, expected = (getattr(each.electrodes["anode"], key) for each in (near, far))
        assert found == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize(
    ("seed", "outer"),
    [(27, 75), (22, 30), (51, 65), pytest.param(5, 350, marks=pytest.mark.slow)],
    ids=["unlike diffusivities", "a fast couple", "a reversible electrode", "an ion below zero"],
)
@pytest.mark.thorough
def test_hard_cells_with_little_support(seed, outer):
    """The expected current is the direct solver's."""
    case = random_cell(seed)
    result = enp.solve(case)
    direct = enp.solve(dataclasses.replace(case, solver=enp.Solver("direct")))
    assert result.iterations["outer"] <= outer
    assert result.electrodes["ymin"].current == pytest.approx(
        direct.electrodes["ymin"].current, 1e-5
    )


@pytest.mark.thorough
def test_reversible_electrodes_in_a_binary_salt():
    """The expected current is the direct solver's."""
    case = cell("quadrilateral", (24, 24), support=0, peclet=1e4)
    mesh = dataclasses.replace(case.mesh, growth=[1, 1.6], mirrored=True)
    fast = [dataclasses.replace(PLATING, exchange_current_density=1e6)]
    sides, electrodes = case.boundaries[:2], case.boundaries[2:]
    boundaries = [*sides, *(dataclasses.replace(e, reactions=fast) for e in electrodes)]
    case = dataclasses.replace(case, mesh=mesh, boundaries=boundaries)
    result = iterate(case)
    direct = enp.solve(dataclasses.replace(case, solver=enp.Solver(preset="direct")))
    assert result.iterations["newton"] <= 14 and result.iterations["outer"] <= 80
    expected = direct.electrodes["ymin"].current
    assert result.electrodes["ymin"].current == pytest.approx(expected, rel=1e-5)


HARD = [
    {"peclet": 0},
    {"peclet": 0, "refine": 1},
    {"peclet": 0, "aspect": 1e4},
    {"aspect": 1e4},
    {"peclet": 1e6, "aspect": 1e4},
    {"peclet": 1e6},
    {"support": 1},
    {"support": 1000},
]


@pytest.mark.parametrize("changes", HARD, ids=str)
@pytest.mark.parametrize(
    ("kind", "cells"), [("hexahedron", (10, 12, 2)), ("tetrahedron", (5, 10, 2))]
)
@pytest.mark.thorough
def test_iterations_in_3d(kind, cells, changes):
    assert_quick(iterate(cell(kind, cells, **changes)), outer=8.5, inner=4.5)


@pytest.mark.parametrize(("kind", "outer"), [("hexahedron", 8.5), ("tetrahedron", 12)])
@pytest.mark.thorough
def test_needles(kind, outer):
    """Cells that are long in one direction and short in two."""
    assert_quick(iterate(cell(kind, (5, 10, 2), peclet=0, width=1.0)), outer, inner=4.5)


@pytest.mark.parametrize("changes", [*HARD, {"support": 0}], ids=str)
@pytest.mark.parametrize("kind", ["quadrilateral", "triangle"])
@pytest.mark.thorough
def test_iterations_in_2d_at_degree_2(kind, changes):
    assert_quick(iterate(cell(kind, (12, 14), degree=2, **changes)), outer=9, inner=6)


@pytest.mark.thorough
def test_a_still_cell_with_no_support():
    """Here potential and concentration are tied most closely."""
    case = cell("quadrilateral", (12, 14), degree=2, support=0, peclet=0)
    assert_quick(iterate(case), outer=12, inner=4)


@pytest.mark.parametrize("peclet", [0, 100, 1e4])
@pytest.mark.thorough
def test_the_reactor_in_a_slow_flow(peclet):
    """Transport is now far slower than the kinetics, and the residual hides a large error."""
    speed = peclet * COPPER.diffusivity / 0.01
    edits = {"mesh.cells": [30, 12, 1], "boundaries.inlet.type": "reservoir", "parameters.U": speed}
    result = iterate(enp.load_case("reactor", edits))
    assert result.iterations["newton"] <= 12
    assert outer_per_step(result) <= 10


def test_unstructured_hexahedra():
    mesh = {"generator": "unstructured-reactor", "layers": 2, "electrode_cell_size": "1 mm"}
    assert_quick(iterate(enp.load_case("reactor", {"mesh": mesh})), outer=5, inner=3.5)


@pytest.mark.parametrize("kind", ["quadrilateral", "triangle"])
def test_the_answer_is_the_direct_solvers(kind):
    case = cell(kind, (12, 14), degree=2, aspect=1e3)
    auto, direct = (
        iterate(case),
        enp.solve(dataclasses.replace(case, solver=enp.Solver("direct"))),
    )
    assert "line sweeps" in auto.linear_solver
    assert auto.electrodes["ymax"].current == pytest.approx(direct.electrodes["ymax"].current, 1e-5)
    for name, values in direct.statistics.items():
        assert auto.statistics[name] == pytest.approx(values, rel=1e-4)


@pytest.mark.thorough
def test_continuous_functions_too_many_to_factorise(monkeypatch):
    case = cell("triangle", (12, 14), degree=2, peclet=0)
    expected = iterate(case).electrodes["ymax"].current
    monkeypatch.setattr(continuous, "can_factorise", lambda rows, dimension: False)
    result = iterate(case)
    assert_quick(result, outer=9, inner=6)
    assert result.electrodes["ymax"].current == pytest.approx(expected, rel=1e-5)


def test_intervals_without_mumps(monkeypatch):
    expected = enp.solve(film(solver=enp.Solver("direct"))).electrodes["xmin"].current
    monkeypatch.setattr(presets, "has_mumps", lambda: False)
    alone, iterated = enp.solve(film(), comm=MPI.COMM_SELF), iterate(film())
    assert "tridiagonal" in alone.linear_solver and "line sweeps" in iterated.linear_solver
    for result in (alone, iterated, enp.solve(film())):
        assert result.electrodes["xmin"].current == pytest.approx(expected, rel=1e-5)


def test_ranks_do_not_cut_a_stack_of_thin_cells():
    """The shortest cut would run along the flow, through all 8 stacks."""
    thin = enp.BoxMesh(size=[1, 1e-3], cells=[8, 20])
    mesh = load_mesh(thin, MPI.COMM_WORLD, keep_lines=True).mesh
    owned = np.arange(mesh.topology.index_map(2).size_local, dtype=np.int32)
    _, heights = np.unique(compute_midpoints(mesh, 2, owned)[:, 0].round(9), return_counts=True)
    assert set(heights) == {20}


@pytest.mark.thorough
def test_a_point_is_solved_alike_with_any_monitor_and_after_any_point(folder):
    """A cold start with fast kinetics needs the stronger preconditioner; the next does not."""

    def split(exchanges, **options):
        sweep = enp.Sweep("reactions.copper.exchange_current_density", exchanges)
        result = iterate(graded_channel(0.5, study=sweep, solver=enp.Solver(petsc=options)))
        return "fields (0, 1, 2)" in view(result.snes, folder), result.iterations

    assert split([1e6])[0]
    assert split([1e6]) == split([1e6], ksp_monitor_cancel="")
    assert not split([1e6, 1.001e6])[0]


@pytest.mark.thorough
def test_multigrid_is_added_only_where_diffusion_needs_it():
    def uses_multigrid(peclet):
        result = iterate(cell(peclet=peclet))
        return [each.ksp.pc.getPythonContext().uses_multigrid for each in block_solvers(result)]

    assert uses_multigrid(1e6) == [False, False, True]
    assert uses_multigrid(0) == [True, True, True]


@pytest.mark.thorough
def test_a_users_kinetics_and_source_keep_the_kernels():
    """The rate is PLATING's, written out, so the current has to be the same."""

    def rate(surface):
        growth = ufl.exp(surface.overpotential / surface.thermal_voltage)
        return 30 * (growth - surface.concentrations["Cu"] / 10 / growth)

    own = enp.Reaction("own", oxidized={"Cu": 1}, electrons=2, kinetics=rate)
    oxygen = enp.Species(
        "O2", charge=0, diffusivity=2e-9, concentration=0.2, source=lambda x: ufl.exp(-x[0])
    )
    usual = channel()
    case = channel(
        species=[*usual.species, oxygen],
        boundaries=[
            dataclasses.replace(b, reactions=[own]) if isinstance(b, enp.Electrode) else b
            for b in usual.boundaries
        ],
    )
    result = iterate(case)
    assert result.linear_solver.startswith("matrix-free")
    expected = iterate(usual).electrodes["anode"].current
    assert result.electrodes["anode"].current == pytest.approx(expected, rel=1e-5)


def test_new_numbers_need_no_compiling(monkeypatch):
    iterate(cell())
    needed = []
    reuse.forget()
    monkeypatch.setattr(jit.cache, "is_filled", lambda folder: needed[-1].add(folder) or True)
    for case in (cell(), cell(cells=(6, 9, 3), peclet=17, support=3, aspect=40, width=5e-3)):
        needed.append(set())
        iterate(case)
    assert needed[0] and needed[1] <= needed[0]


def test_a_rank_may_have_no_cells():
    case = cell("quadrilateral", (12, 14), degree=2)
    case = dataclasses.replace(case, mesh=enp.BoxMesh(size=[GAP, GAP], cells=[1, 1]))
    auto, direct = (
        iterate(case),
        enp.solve(dataclasses.replace(case, solver=enp.Solver("direct"))),
    )
    assert auto.electrodes["ymax"].current == pytest.approx(direct.electrodes["ymax"].current, 1e-5)


def test_the_problem_still_gives_its_forms():
    problem = iterate(cell("quadrilateral", (12, 14), degree=2)).problem
    problem.u[1].x.array[:] += 0.1
    problem.x.getNestSubVecs()[1].shift(0.1)
    problem.solver.computeFunction(problem.x, problem.b)
    ours = problem.b.getNestSubVecs()[1].sum()
    theirs = MPI.COMM_WORLD.allreduce(np.sum(fem.assemble_vector(problem.F[1]).array))
    assert ours == pytest.approx(theirs, rel=1e-9)
    assert [len(row) for row in problem.J] == [3, 3, 3]


def test_options_reach_the_blocks():
    options = {"fieldsplit_potential_ksp_rtol": 1e-3, "fieldsplit_concentration_ksp_type": "gmres"}
    result = iterate(channel(solver=enp.Solver(petsc=options)))
    *concentrations, potential = (each.ksp for each in block_solvers(result))
    assert potential.rtol == 1e-3 and {ksp.type for ksp in concentrations} == {"gmres"}
    assert result.warnings == ()
    expected = iterate(channel()).electrodes["anode"].current
    assert result.electrodes["anode"].current == pytest.approx(expected, rel=1e-5)


@pytest.mark.thorough
def test_naming_a_petsc_preconditioner_brings_back_the_matrices():
    options = {"fieldsplit_concentration_pc_type": "bjacobi"}
    result = iterate(channel(solver=enp.Solver(petsc=options)))
    assert result.snes.ksp.pc.getFieldSplitSubKSP()[1].pc.type == "bjacobi"
    assert result.warnings == ()


def test_a_small_problem_is_solved_directly():
    assert enp.solve(channel()).linear_solver == "MUMPS"
    assert enp.solve(channel(enp.ReactorMesh(cells=[48, 24]))).linear_solver != "MUMPS"


@pytest.mark.thorough
def test_a_direct_solve_takes_over_when_iterating_fails(monkeypatch):
    monkeypatch.setattr(BlockCycle, "apply", lambda _self, _pc, b, x: b.copy(x))  # of no help
    mesh = enp.ReactorMesh(cells=[48, 24])
    result = enp.solve(channel(mesh, solver=enp.Solver(petsc={"snes_monitor": ""})))
    assert result.converged
    assert result.linear_solver == "MUMPS"


def test_ambipolar_diffusion_in_the_sweep_saves_iterations(monkeypatch):
    """In acid, the potential more than doubles sulfate's diffusivity."""
    case = cell("quadrilateral", (24, 16))
    with_it = iterate(case)
    reuse.forget()
    monkeypatch.setattr(StandIns, "_ambipolar_factors", lambda *_: None)
    without = iterate(case)
    print(with_it.iterations, without.iterations)
    assert with_it.iterations["outer"] < 0.85 * without.iterations["outer"]
    currents = [result.electrodes["ymin"].current for result in (with_it, without)]
    assert currents[0] == pytest.approx(currents[1], rel=1e-5)
