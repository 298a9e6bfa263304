"""What a run says when it fails, or has to take a slower way."""

from dataclasses import replace

import pytest
import ufl
from cases.many_species import OXYGEN, OXYGEN_LIMIT
from helpers import FILM_LIMIT, PLATING, film
from limits import oxygen_film
from mpi4py import MPI

import enp_dolfinx as enp
from enp_dolfinx.fem.jit import Compiler
from enp_dolfinx.physics.entry import pose
from enp_dolfinx.solvers.nonlinear.steady import Cause, Failure
from enp_dolfinx.studies.failures import explain
from enp_dolfinx.studies.preparation.preparation import prepare
from enp_dolfinx.timing import Stopwatch

ENDS = [enp.Reservoir("xmin", potential=0), enp.Reservoir("xmax", potential=0.1)]
MEMBRANE = enp.Membrane("cem", where="x < 5e-5", fixed_charge=-100)
GALVANOSTATIC = [enp.Electrode("xmin", reactions=[PLATING], current=-2 * FILM_LIMIT), ENDS[1]]
FED = oxygen_film(species=[replace(OXYGEN, source=1)], boundaries=[enp.Reservoir("xmax")])


def explained(case, cause=Cause.NEWTON):
    compiler = Compiler(MPI.COMM_WORLD, Stopwatch(), print)
    problem = pose(case, prepare(case, MPI.COMM_WORLD).coarse, compiler)
    return explain(Failure("It stopped", cause), problem, None, [])


@pytest.mark.parametrize(
    ("case", "advice"),
    [
        (film(), "Try a mesh that is finer at the electrodes, or a smaller voltage."),
        (
            film(boundaries=GALVANOSTATIC),
            "Try a mesh that is finer at the electrodes, or a smaller current.",
        ),
        (
            film(boundaries=ENDS, regions=[MEMBRANE]),
            "Try a mesh that is finer at the membranes, or a smaller voltage.",
        ),
        (FED, "Try a finer mesh, or a weaker source."),
        (
            film(solver=enp.Solver(petsc={"snes_max_it": "1"})),
            "Try it without the options in solver.petsc.",
        ),
    ],
)
def test_advice_names_only_what_the_case_has(case, advice):
    found = explained(case)
    assert (found.kind, found.advice) == ("not-converged", advice)


@pytest.mark.parametrize(("preset", "other"), [("asm", "auto"), ("iterative", "direct")])
def test_a_failed_linear_solver_points_to_another(preset, other):
    found = explained(film(solver=enp.Solver(preset)), Cause.LINEAR_SOLVER)
    assert found.kind == "linear-solver-failed"
    assert other in found.advice


@pytest.mark.parallel
@pytest.mark.thorough
def test_a_form_that_the_kernels_refuse_is_solved_with_a_note_of_why():
    """The reaction is too slow to change Fick's current."""

    def rate(bulk):
        return 1e-12 * ufl.bessel_J(1, bulk.concentrations["O2"])

    sink = enp.BulkReaction("sink", reactants={"O2": 1}, rate=rate)
    result = enp.solve(oxygen_film(bulk_reactions=[sink], solver=enp.Solver("iterative")))
    (note,) = (each for each in result.diagnostics if each.kind == "slow-solver")
    assert "BesselJ" in note.text
    assert result.electrodes["xmin"].current == pytest.approx(OXYGEN_LIMIT, rel=1e-3)
