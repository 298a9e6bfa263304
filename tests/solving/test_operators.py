"""The mass operator, and unknowns on a boundary."""

import numpy as np
import pytest
import ufl
from dolfinx import fem
from helpers import FARADAY, THICKNESS, film
from mpi4py import MPI

import enp_dolfinx as enp
from enp_dolfinx.fem.dg import Scheme
from enp_dolfinx.fem.jit import Compiler
from enp_dolfinx.physics.entry import pose
from enp_dolfinx.problem.base import Problem
from enp_dolfinx.problem.contributions import Equation, Source, Transport
from enp_dolfinx.problem.layout import Layout
from enp_dolfinx.problem.parameters import Parameters
from enp_dolfinx.problem.time_derivative import TimeDerivative
from enp_dolfinx.problem.unknown import Unknown
from enp_dolfinx.solvers.nonlinear.steady import SteadySolver
from enp_dolfinx.solvers.options import Settings
from enp_dolfinx.solvers.time.stepping import Stepper
from enp_dolfinx.studies.preparation.preparation import prepare
from enp_dolfinx.timing import Stopwatch
from enp_dolfinx.values.timetable import Timetable

pytestmark = pytest.mark.parallel
COMM = MPI.COMM_WORLD


def compiler():
    return Compiler(COMM, Stopwatch(), print)


def stored(problem, row, column):
    """The sum of a block of the mass matrix: what a uniform unit rise of one unknown stores."""
    block = problem.mass_block(row, column)
    if block is None:
        return 0
    total = fem.assemble_matrix(problem.compiler.form(block)).data.sum()
    return COMM.allreduce(total) * problem.typical_rate(row)


@pytest.mark.parametrize("study", [None, enp.Transient(times=[1])], ids=["steady", "transient"])
def test_the_mass_operator_has_the_liquid_and_the_double_layer(study):
    """The film stores its thickness times the concentration. The double layer stores C times the
    voltage, of which the cation carries its transference number."""
    capacitance = 0.2
    electrode, reservoir = film().boundaries
    electrode = enp.Electrode(
        "xmin", reactions=electrode.reactions, potential=-0.01, capacitance=capacitance
    )
    case = film(boundaries=[electrode, reservoir], study=study)
    problem = pose(case, prepare(case, COMM).coarse, compiler())
    problem.set_first_guess()
    potential, ion = problem.layout
    (species,) = (one for one in case.species if one.name == ion.name)
    conductivity = sum(s.charge**2 * s.diffusivity * s.concentration for s in case.species)
    share = species.charge * species.diffusivity * species.concentration / conductivity
    charge = capacitance * float(potential.scale) / FARADAY
    assert stored(problem, 1, 1) == pytest.approx(THICKNESS * species.concentration, rel=1e-12)
    assert stored(problem, 0, 0) == pytest.approx(charge, rel=1e-12)
    assert stored(problem, 1, 0) == pytest.approx(share * charge, rel=1e-12)
    assert stored(problem, 0, 1) == 0


ADSORPTION, DESORPTION, SITES = 3.0, 1.0, 0.25


def adsorbing(cell_type, diffusivity, is_transient=False):
    """In a unit square, a species that is held at 1 on the right adsorbs on the left, by Langmuir's
    kinetics. The adsorbate decays at the rate 1."""
    square = enp.BoxMesh(size=[1, 1], cells=[4, 4], cell_type=cell_type)
    scheme = Scheme(prepare(film(mesh=square), COMM).coarse, 1)
    wall, reservoir = scheme.ds("xmin"), scheme.ds("xmax")
    c = Unknown("c", scheme.in_cells())
    coverage = Unknown("coverage", scheme.on_boundary("xmin"), capacity=SITES)
    D = ufl.as_ufl(diffusivity)
    rate = SITES * (ADSORPTION * c * (1 - coverage) - DESORPTION * coverage)
    parts = [
        Equation("c", {"c": 1}, c),
        Equation("coverage", {"coverage": 1}, coverage),
        Transport("c", lambda v: scheme.diffusion(D, c, v)),
        Transport("c", lambda v: scheme.symmetry_term(D, c, 1, v) * reservoir),
        Source("c", -scheme.diffusive_outflow(D, c, 1), reservoir),
        Source("c", -rate, wall),
        Source("coverage", rate, wall),
        Source("coverage", -SITES * coverage, wall),
    ]
    parameters = Parameters(scheme.mesh)
    d_dt = TimeDerivative(parameters, is_transient)
    return Problem(scheme, Layout([c, coverage]), parts, parameters, compiler(), (), d_dt)


@pytest.mark.parametrize(
    ("cell_type", "preset"), [("quadrilateral", "direct"), ("triangle", "iterative")]
)
def test_an_unknown_on_a_boundary(cell_type, preset):
    """The profile is linear, so the coverage is the root of a quadratic equation."""
    diffusivity = 0.5
    problem = adsorbing(cell_type, diffusivity)
    assert SteadySolver(problem, Settings(preset)).solve() is None
    depletion = SITES / diffusivity  # at the wall, for each unit of coverage
    linear = ADSORPTION * (1 + depletion) + DESORPTION + 1
    expected = np.roots([ADSORPTION * depletion, -linear, ADSORPTION]).min()
    _, coverage = problem.layout
    assert coverage.global_size() == 4 * 2
    assert coverage.x.array == pytest.approx(expected, rel=1e-5)
    assert stored(problem, 1, 1) == pytest.approx(SITES, rel=1e-12)


@pytest.mark.thorough
def test_an_unknown_on_a_boundary_sets_the_time_steps():
    """With fast diffusion, c is 1, and the coverage rises as an exponential."""
    problem = adsorbing("quadrilateral", 1e4, is_transient=True)
    solver = SteadySolver(problem, Settings("direct"))
    stepper = Stepper(problem, solver, Timetable([], 0.3, 1e-5), [0.3])
    assert stepper.advance(stepper.start()).outcome.failure is None
    rate = ADSORPTION + DESORPTION + 1
    _, coverage = problem.layout
    assert coverage.x.array == pytest.approx(
        ADSORPTION / rate * (1 - np.exp(-rate * 0.3)), rel=1e-3
    )
