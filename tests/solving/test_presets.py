"""The paper's solvers: each is what it claims, and gives what the direct solver gives."""

import dataclasses
import functools
import os
import re

import numpy as np
import pytest
from dolfinx import fem
from dolfinx.fem.petsc import assemble_matrix
from helpers import film, view
from mpi4py import MPI
from petsc4py import PETSc
from scaling import narrow_channel
from ufl import derivative

import enp_dolfinx as enp
from enp_dolfinx.solvers.linear.paper import amg
from enp_dolfinx.solvers.linear.paper.amg import has_hypre
from enp_dolfinx.solvers.linear.paper.presets import reduction_factor

pytestmark = [pytest.mark.parallel, pytest.mark.thorough]

MESHES = {
    "structured": {"generator": "reactor", "cells": [9, 4, 1], "refine": 1},
    "unstructured": {
        "generator": "unstructured-reactor",
        "electrode_cell_size": 2e-3,
        "cell_size": 1e-2,
        "layers": 1,
        "refine": 1,
    },
}


@functools.cache
def solved(preset, mesh, **petsc):
    if mesh == "narrow":
        case = narrow_channel(preset, degree=2, refine=0, coarsening=4)
    else:
        case = enp.load_case("reactor", {"mesh": MESHES[mesh]})
    return enp.solve(dataclasses.replace(case, solver=enp.Solver(preset, petsc)))


@pytest.fixture(scope="module", autouse=True)
def forget_results():
    yield
    solved.cache_clear()


def blocks(result):
    return result.snes.ksp.pc.getFieldSplitSubKSP()


def assert_schwarz_ilu(pc):
    assert pc.type == "asm"
    (local,) = pc.getASMSubKSP()
    factor, matrix = local.pc.getFactorMatrix(), local.getOperators()[1]
    assert local.pc.type == "ilu"
    assert factor.getInfo()["nz_used"] == matrix.getInfo()["nz_used"]  # no fill
    overlaps = matrix.size[0] > pc.getOperators()[1].local_size[0]
    assert overlaps == (MPI.COMM_WORLD.size > 1)


def assert_amg(pc):
    if has_hypre():
        assert pc.getHYPREType() == "boomeramg"
    else:
        coarse = pc.getMGCoarseSolve()
        assert (pc.type, coarse.pc.type) == ("mg", "gamg")
        assert coarse.getOperators()[0].size[0] < pc.getOperators()[0].size[0] / 3  # continuous


@pytest.mark.parametrize(
    ("preset", "mesh", "papers_outer"),  # the fewest iterations that the paper reports
    [
        ("asm", "structured", 106),
        ("gmg", "structured", 112),
        ("asm", "unstructured", 74),
        ("gmg", "unstructured", 72),
        pytest.param("pmg", "narrow", 118, marks=pytest.mark.slow),
    ],
)
def test_a_preset_gives_the_direct_solvers_currents(preset, mesh, papers_outer):
    result, direct = solved(preset, mesh), solved("direct", mesh)
    for name, electrode in direct.electrodes.items():
        assert result.electrodes[name].current == pytest.approx(electrode.current, rel=1e-5)
    assert result.iterations["newton"] <= 5
    assert result.iterations["outer"] <= papers_outer
    assert ("BoomerAMG" if has_hypre() else "GAMG") in result.summary()["linear_solver"]

    snes = result.snes
    assert (snes.type, snes.rtol) == ("newtonls", 1e-6)
    assert (snes.ksp.type, snes.ksp.rtol, snes.ksp.pc.type) == ("fgmres", 1e-3, "fieldsplit")
    solvers = [(ksp.prefix.split("_")[2], ksp.type, ksp.rtol) for ksp in blocks(result)]
    potential, concentrations = [("potential", "cg", 0.1)], [("concentration", "gmres", 0.1)] * 2
    assert solvers == (
        concentrations + potential if preset == "pmg" else potential + concentrations
    )


def test_asm_is_what_it_claims(folder):
    result = solved("asm", "structured")
    potential, *concentrations = blocks(result)
    assert_amg(potential.pc)
    for ksp in concentrations:
        assert_schwarz_ilu(ksp.pc)
    text = view(result.snes, folder)
    assert "MULTIPLICATIVE composition" in text and "amount of overlap = 1" in text


@pytest.mark.skipif(not has_hypre() and not os.environ.get("CI"), reason="this PETSc lacks hypre")
@pytest.mark.parametrize("preset", ["asm", "gmg"])
def test_boomeramg_has_the_options_of_the_papers_appendix(folder, preset):
    text = view(blocks(solved(preset, "structured"))[0], folder)
    for setting in (
        r"strong coupling 0\.7",
        r"Coarsen type +HMIS",
        r"levels of aggressive coarsening 3",
        r"paths for aggressive coarsening 5",
        r"Interpolation type +ext\+i",
    ):
        assert re.search(setting, text), text


def test_without_hypre_gamg_takes_its_place(monkeypatch):
    monkeypatch.setattr(amg, "has_hypre", lambda: False)
    result, direct = solved.__wrapped__("asm", "structured"), solved("direct", "structured")
    assert blocks(result)[0].pc.getMGCoarseSolve().pc.type == "gamg"
    current = direct.electrodes["anode"].current
    assert result.electrodes["anode"].current == pytest.approx(current, rel=1e-5)


def test_gmg_is_what_it_claims(folder):
    potential, *concentrations = blocks(solved("gmg", "structured"))
    assert_amg(potential.pc)
    for ksp in concentrations:
        assert (ksp.pc.type, ksp.pc.getMGLevels()) == ("mg", 2)
        coarse, fine = ksp.pc.getMGCoarseSolve(), ksp.pc.getMGSmoother(1)
        assert [level.getOperators()[0].size[0] for level in (coarse, fine)] == [36 * 8, 288 * 8]
        assert (fine.type, coarse.pc.type) == ("richardson", "telescope")
        assert_schwarz_ilu(fine.pc)
    text = view(coarse, folder)
    assert "reduction factor = 1" in text and "mumps" in text


def test_the_reduction_factor_follows_the_ranks_and_can_be_set(folder):
    assert [reduction_factor(n) for n in (1, 256, 257, 512, 2048)] == [1, 1, 2, 2, 8]
    ranks = MPI.COMM_WORLD.size
    option = {"fieldsplit_concentration_mg_coarse_pc_telescope_reduction_factor": ranks}
    result = solved("gmg", "structured", **option)
    assert "subcomm_size = 1\n" in view(blocks(result)[1].pc.getMGCoarseSolve(), folder)
    assert result.iterations == solved("gmg", "structured").iterations


def test_gmg_has_a_level_for_each_refinement_and_flat_inner_iterations():
    def run(preset, refine):
        edits = {"mesh": {**MESHES["structured"], "refine": refine}, "solver.preset": preset}
        return enp.solve(enp.load_case("reactor", edits))

    results = [run("gmg", refine) for refine in (0, 1, 2)]
    assert [blocks(result)[1].pc.getMGLevels() for result in results] == [1, 2, 3]
    inner = [result.inner_iterations["concentration"] for result in results]
    assert max(inner) <= 1.5
    assert run("asm", 2).inner_iterations["concentration"] > 1.5 * max(inner)


def test_pmg_is_what_it_claims():
    result = solved("pmg", "narrow")
    *concentrations, potential = blocks(result)
    jacobian = result.snes.ksp.getOperators()[0]
    shells = [jacobian.getNestSubMatrix(i, j) for i in range(3) for j in range(3)]
    assert {shell.type for shell in shells if shell} == {"python"}
    for ksp in concentrations:
        assert ksp.getOperators()[1].type.endswith("aij")
        assert_schwarz_ilu(ksp.pc)

    smoother, coarse = potential.pc.getMGSmoother(1), potential.pc.getMGCoarseSolve()
    assert (smoother.type, smoother.max_it, smoother.pc.type) == ("chebyshev", 4, "jacobi")
    operator, cell_integrals = smoother.getOperators()
    cells = result.summary()["cells"]
    assert operator.type == "python"
    assert cell_integrals.getInfo()["nz_used"] == cells * 27**2  # no cell is coupled to another
    constant, product = cell_integrals.createVecs()
    constant.set(1)
    cell_integrals.mult(constant, product)
    assert product.norm() < 1e-10 * cell_integrals.norm()  # and the electrodes are left out

    assert (coarse.type, coarse.rtol) == ("cg", 1e-3)
    assert_amg(coarse.pc)
    # The diagonal is mostly penalty. Inherited from degree 2, that would be 4 times as large.
    linear = enp.solve(narrow_channel("asm", degree=1, refine=0, coarsening=4))
    expected = linear.problem.A.getNestSubMatrix(0, 0).getDiagonal().array
    assert coarse.getOperators()[0].getDiagonal().array == pytest.approx(expected, rel=0.02)


def test_the_matrix_free_jacobian_equals_the_assembled_one():
    result = solved("pmg", "narrow")
    jacobian = result.snes.ksp.getOperators()[0]
    for i, residual in enumerate(result.residual):
        for j, unknown in enumerate(result.problem.u):
            if shell := jacobian.getNestSubMatrix(i, j):
                assembled = assemble_matrix(fem.form(derivative(residual, unknown)))
                assembled.assemble()
                x, expected = assembled.createVecs()
                x.array[:] = np.random.default_rng(j).normal(size=x.local_size)
                product = expected.duplicate()
                assembled.mult(x, expected)
                shell.mult(x, product)
                assert (product - expected).norm() < 1e-12 * expected.norm()


@pytest.mark.parametrize("preset", ["asm", "gmg", "pmg"])
def test_a_preset_solves_other_cells_too(preset):
    case = film(mesh=enp.BoxMesh(size=[1e-4], cells=[10], refine=2))
    result = enp.solve(dataclasses.replace(case, solver=enp.Solver(preset)))
    expected = enp.solve(case).electrodes["xmin"].current
    assert result.electrodes["xmin"].current == pytest.approx(expected, rel=1e-5)


def test_nested_options_override_a_preset_for_one_solve():
    options = {"fieldsplit_concentration_ksp_rtol": 0.03, "fieldsplit_potential_ksp_rtoll": 1}
    result = solved("asm", "structured", **options, guess_ksp_rtol=0.1)
    assert [ksp.rtol for ksp in blocks(result)] == [0.1, 0.03, 0.03]
    unused = [warning for warning in result.warnings if "option" in warning]
    assert unused == ["Nothing used the PETSc option 'fieldsplit_potential_ksp_rtoll'."]
    later = solved.__wrapped__("asm", "structured")
    assert [ksp.rtol for ksp in blocks(later)] == [0.1] * 3


def test_pmg_is_refused_at_degree_1():
    with pytest.raises(enp.InputError, match="needs a degree above 1"):
        enp.load_case("reactor", {"solver.preset": "pmg"})


@pytest.mark.skipif(PETSc.IntType is np.int64, reason="this PETSc has 64-bit indices")
@pytest.mark.parametrize(
    ("refine", "message"), [(4, "Use at least [0-9]+ ranks"), (5, "--with-64-bit-indices")]
)
def test_a_problem_that_would_overflow_is_refused_before_refining(refine, message):
    with pytest.raises(enp.InputError, match=message):
        enp.solve(enp.load_case("reactor", {"mesh.refine": refine}))
