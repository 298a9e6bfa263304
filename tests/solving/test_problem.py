"""The solvers on a problem with no electrochemistry in it, and what they leave as it was."""

import dataclasses

import numpy as np
import pytest
import ufl
from dolfinx import fem
from dolfinx import mesh as meshes
from helpers import FILM_LIMIT, film
from mpi4py import MPI

import enp_dolfinx as enp
from enp_dolfinx.fem.dg import FacetMean, Scheme
from enp_dolfinx.fem.jit import Compiler
from enp_dolfinx.fem.symbols import unrecorded_constant
from enp_dolfinx.model.boundaries import BOUNDARY_TYPES
from enp_dolfinx.problem.base import Problem
from enp_dolfinx.problem.contributions import Equation, Flux, Source, Terminal, Transport
from enp_dolfinx.problem.layout import Layout
from enp_dolfinx.problem.parameters import Parameters
from enp_dolfinx.problem.unknown import Role, Unknown
from enp_dolfinx.solvers.nonlinear.steady import SteadySolver
from enp_dolfinx.solvers.options import Settings
from enp_dolfinx.studies.messages import Messages
from enp_dolfinx.studies.preparation.preparation import prepare
from enp_dolfinx.studies.simulation import Simulation
from enp_dolfinx.timing import Stopwatch

pytestmark = pytest.mark.parallel

COMM = MPI.COMM_WORLD
CURRENT, COUPLING, DEPTH = 3.0, 8.0, 0.5


class Potential(Unknown):
    role = Role.POTENTIAL
    from_origin = True


def compiler():
    return Compiler(COMM, Stopwatch(), print)


def two_layers(cell_type):
    """In a unit square, `top` covers the left half and leaks into `base`, which covers it all.
    A current enters `top` at x = 0 and leaves `base` at x = 1, each through a unit resistance."""
    square = enp.BoxMesh(size=[1, 1], cells=[16, 6], cell_type=cell_type)
    domain = prepare(film(mesh=square), COMM).coarse
    cells = np.arange(len(domain.mesh.geometry.dofmaps[0]), dtype=np.int32)
    is_left = meshes.compute_midpoints(domain.mesh, 2, cells)[:, 0] < DEPTH
    tags = meshes.meshtags(domain.mesh, 2, cells, is_left.astype(np.int32))
    domain = dataclasses.replace(domain, cell_tags=tags, regions={"left": 1})

    whole, left = Scheme(domain, 2), Scheme(domain, 3, "left")
    base = Unknown("base", whole.in_cells())
    top = Potential("top", left.in_cells())
    potential, given = unrecorded_constant(domain.mesh), unrecorded_constant(domain.mesh, CURRENT)
    applied, exchange = ufl.variable(potential), COUPLING * (top - base)
    parts = [
        Transport("base", lambda v: whole.diffusion(ufl.as_ufl(1), base, v, FacetMean())),
        Transport("top", lambda v: left.diffusion(ufl.as_ufl(1), top, v, FacetMean())),
        Source("base", exchange, left.dx),
        Source("top", -exchange, left.dx),
        Source("top", applied - top, whole.ds("xmin")),
        Flux("base", -base, whole.ds("xmax")),
    ]
    parts += [Equation("base", {"base": 1}, base), Equation("top", {"top": 1}, top)]
    parts += [Terminal("in", potential, applied, {"": applied - top}, whole.ds("xmin"), given)]
    return Problem(whole, Layout([base, top]), parts, Parameters(domain.mesh), compiler())


@pytest.mark.parametrize(
    ("cell_type", "preset", "solver"),
    [
        ("triangle", "direct", "MUMPS"),
        ("triangle", "iterative", "ASM-ILU"),  # the kernels refuse a region
        ("quadrilateral", "iterative", "ASM-ILU"),
    ],
)
@pytest.mark.thorough
def test_unknowns_of_different_sizes_on_parts_of_the_mesh(cell_type, preset, solver):
    """By a transmission line's theory, top - base is a cosh about the middle of the left half."""
    problem = two_layers(cell_type)
    steady = SteadySolver(problem, Settings(preset))
    outcome = steady.outcome(steady.solve())
    assert outcome.failure is None and solver in outcome.linear.description
    sizes = [unknown.function_space.dofmap.index_map.size_global for unknown in problem.layout]
    assert sizes == ([192 * 6, 96 * 10] if cell_type == "triangle" else [96 * 9, 48 * 16])
    rate = np.sqrt(2 * COUPLING)
    resistance = 3 - DEPTH / 2 + 1 / (rate * np.tanh(rate * DEPTH / 2))
    assert float(problem.terminals["in"].potential) == pytest.approx(CURRENT * resistance, rel=1e-5)
    assert outcome.report.current("in") == pytest.approx(CURRENT, rel=1e-6)
    assert outcome.iterations["outer"] <= 150


def over_the_limit():
    case = film()
    electrode = dataclasses.replace(case.boundaries[0], potential=None, current=-2 * FILM_LIMIT)
    return dataclasses.replace(case, boundaries=[electrode, case.boundaries[1]])


@pytest.mark.parametrize("case", [film(potential=0.6), over_the_limit()])
def test_continuation_leaves_the_constants_as_they_were(case):
    lines = []
    simulation = Simulation(COMM, compiler(), Messages(COMM, lines.append))
    simulation.set_case(case)
    before = simulation.compiled_problem.problem.data
    simulation.solve(None)
    assert COMM.bcast(any("by continuation" in line for line in lines))
    assert simulation.compiled_problem.problem.data.tolist() == before.tolist()


def test_an_earlier_result_does_not_write_into_the_solver(monkeypatch):
    results = []
    last = enp.solve(
        film(study=enp.Sweep("boundaries.xmin.potential", [-0.02, -0.1])), each=results.append
    )
    live, evaluate, seen = last.problem.u[1].x.array, fem.Expression.eval, []
    monkeypatch.setattr(fem.Expression, "eval", lambda *a: seen.append([*live]) or evaluate(*a))
    first = results[0]
    density = first.profile("xmin")["current_density"]
    assert density == pytest.approx([first.electrodes["xmin"].current], rel=1e-9)
    assert first.ionic_current().x.array == pytest.approx(density[0], rel=1e-3)
    assert last.electrodes["xmin"].current < 2 * density[0]
    assert COMM.allreduce(len(seen)) and all(values == [*live] for values in seen)


def test_a_type_of_boundary_without_equations_is_no_wall(monkeypatch):
    class Sieve(enp.Wall):
        pass

    def with_sieve():
        return film(boundaries=[Sieve("xmin"), enp.Reservoir("xmax", potential=0)])

    assert enp.solve(with_sieve()).converged  # a user's own name for a wall
    monkeypatch.setitem(BOUNDARY_TYPES, "sieve", Sieve)
    with pytest.raises(
        enp.InputError, match=r"boundaries\.xmin: the type 'sieve' has no equations"
    ):
        enp.solve(with_sieve())


@pytest.mark.thorough
def test_a_block_of_the_jacobian_may_turn_out_to_be_zero():
    """Oxygen is in the rate only as a switch, which is on. So the current is that without it."""

    def rate(surface):
        growth = ufl.exp(surface.overpotential / surface.thermal_voltage)
        plating = 30 * (growth - surface.concentrations["Cu"] / 10 / growth)
        return ufl.conditional(ufl.gt(surface.concentrations["O2"], 0.1), plating, 0)

    oxygen = enp.Species("O2", charge=0, diffusivity=2e-9, concentration=0.2)
    own = enp.Reaction("copper", oxidized={"Cu": 1}, electrons=2, kinetics=rate)
    result = enp.solve(film([*film().species, oxygen], [own]))
    expected = enp.solve(film()).electrodes["xmin"].current
    assert result.electrodes["xmin"].current == pytest.approx(expected, rel=1e-5)
