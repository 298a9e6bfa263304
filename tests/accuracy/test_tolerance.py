"""From a plain drawing and a tolerance to a current that is that accurate."""

import dataclasses

import numpy as np
import pytest
import tolerances
from cases.drawn_cells import drawn_cell
from cases.exact_solutions import binary_film
from dolfinx.mesh import create_rectangle
from first_drawings import (
    BAND_LIMIT,
    CHANNEL,
    PER_CONDUCTANCE,
    SPECIES,
    D,
    band,
    cell,
    drawing,
    exported,
    shell,
    still_layer,
    working,
)
from helpers import FILM_LIMIT, PLATING, THICKNESS, film
from mesh_files import saved_by_gmsh
from mpi4py import MPI
from scipy.optimize import brentq

import enp_dolfinx as enp

EVEN = enp.BoxMesh(size=[THICKNESS], cells=[3])
STEP = enp.Transient([0.01, 0.1, 1, 3])


def assert_met(point, error, estimate, allowed, doubt=0):
    """`doubt` is the error of the expected value."""
    assert point.accuracy == "met"
    assert abs(error) <= allowed and estimate <= allowed
    assert estimate >= (abs(error) - doubt) / 2


def assert_current(case, expected, doubt=1e-5, name="working"):
    result = enp.solve(case)
    own, allowed = result.electrodes[name], case.discretization.tolerance * abs(expected)
    assert_met(result, own.current - expected, own.current_error, allowed, doubt * abs(expected))
    return result


def cottrell(time):
    return PER_CONDUCTANCE / np.sqrt(np.pi * D * time)


def asking(tolerance, **others):
    return enp.Discretization(tolerance=tolerance, **others)


def polarisation(potentials):
    sweep = enp.Sweep("boundaries.xmin.potential", potentials)
    return film(mesh=EVEN, discretization=asking(1e-3), study=sweep)


@pytest.mark.parallel
@pytest.mark.thorough
def test_every_point_of_a_sweep():
    """Against the binary film's exact solution."""
    for point in enp.solve(polarisation([-0.01, -0.05, -0.1, -0.2])).points:
        own, exact = point.electrodes["xmin"], -binary_film(point.value) * FILM_LIMIT
        assert_met(point, own.current - exact, own.current_error, 1e-3 * abs(exact), 1e-7)


@pytest.mark.thorough
@pytest.mark.parallel
def test_a_given_current_has_the_error_of_its_potential():
    exact = brentq(lambda potential: binary_film(potential) - 0.97, -0.5, -0.01)
    boundaries = [
        enp.Electrode("xmin", reactions=[PLATING], current=-0.97 * FILM_LIMIT),
        enp.Reservoir("xmax", potential=0),
    ]
    result = enp.solve(film(mesh=EVEN, discretization=asking(1e-3), boundaries=boundaries))
    own = result.electrodes["xmin"]
    assert own.current_error is None
    assert_met(result, own.potential - exact, own.potential_error, 1e-3 * abs(exact))


@pytest.mark.thorough
@pytest.mark.parallel
def test_every_time_of_a_transient(folder):
    """Against Cottrell. Each time's fields are stored on the mesh that gave it."""
    result = enp.solve(still_layer(0.005, study=STEP), each=lambda r: r.save(folder, plots=False))
    for point in result.points:
        own = point.electrodes["xmin"]
        error = own.current - cottrell(point.value)
        assert_met(point, error, own.current_error, 0.005 * cottrell(0.01))
    assert enp.load_result(folder).summary()["points"] == result.summary()["points"]


@pytest.mark.thorough
@pytest.mark.parallel
def test_a_transient_on_a_given_mesh_has_an_estimate():
    case = still_layer(None, 16, 1.6, study=STEP, solver=enp.Solver(estimate_error=True))
    for point in enp.solve(case).points:
        own = point.electrodes["xmin"]
        assert point.accuracy == "unchecked"
        assert 0.5 < own.current_error / abs(own.current - cottrell(point.value)) < 3


@pytest.mark.thorough
def test_a_reaction_layer():
    """P ⇌ A comes before A's oxidation. The equations are linear, and the layer is 1 µm thick."""
    forward, backward = 1, 1000
    precursor = enp.Species("P", charge=0, diffusivity=D, concentration=backward / forward)
    release = enp.BulkReaction(
        "release", reactants={"P": 1}, products={"A": 1}, forward=forward, backward=backward
    )
    case = still_layer(0.002, species=[*SPECIES, precursor], bulk_reactions=[release])
    ratio, layer = backward / forward, np.sqrt(D / (forward + backward))
    assert_current(case, PER_CONDUCTANCE * (1 + ratio) / (1e-3 + ratio * layer), name="xmin")


def saved(folder, **options):
    saved_by_gmsh(folder / "cell.msh", CHANNEL, **options)
    return enp.MeshFile(folder / "cell.msh", unit="mm")


SOURCES = {
    "geo": lambda folder: drawing(folder, CHANNEL),
    "triangles": saved,
    "quadrilaterals": lambda folder: saved(folder, RecombineAll=1, SubdivisionAlgorithm=1),
    "box": lambda folder: enp.BoxMesh(size=[0.06, 0.01], cells=[6, 2]),
}


@pytest.mark.parametrize(
    "source",
    [
        "geo",
        pytest.param("triangles", marks=pytest.mark.thorough),
        pytest.param("quadrilaterals", marks=pytest.mark.thorough),
        pytest.param("box", marks=pytest.mark.slow),
    ],
)
@pytest.mark.parallel
def test_a_band_in_a_channel(folder, source):
    result = assert_current(band(SOURCES[source](folder)), BAND_LIMIT, 5e-4)
    passes, summary = result.adaptation, result.summary()
    assert len(passes) <= 4 and passes[-1]["error"] <= 0.01
    assert (passes[-1]["dofs"], passes[-1]["degree"]) == (summary["dofs"], summary["degree"])
    assert not result.warnings


@pytest.mark.thorough
@pytest.mark.parallel
def test_a_computed_flow(folder):
    """The inlet's flow is fully developed, so it is the same parabola."""
    assert_current(band(drawing(folder, CHANNEL), is_computed=True), BAND_LIMIT, 5e-4)


@pytest.mark.thorough
@pytest.mark.parallel
def test_a_users_own_mesh_is_left_as_it_is():
    mesh = create_rectangle(MPI.COMM_WORLD, [[0, 0], [0.06, 0.01]], [12, 2])
    before = mesh.geometry.x.copy()
    result = assert_current(band(enp.DolfinxMesh(mesh)), BAND_LIMIT, 5e-4)
    assert np.array_equal(mesh.geometry.x, before) and result.mesh is not mesh


@pytest.mark.slow
@pytest.mark.parallel
def test_hexahedra():
    mesh = enp.BoxMesh(size=[0.06, 0.01, 0.02], cells=[6, 2, 1])
    assert_current(band(mesh, dimension=3), 0.02 * BAND_LIMIT, 5e-4)


@pytest.mark.thorough
def test_the_error_is_against_the_true_shape(folder):
    """Coaxial cylinders. As drawn, the wire is a polygon with 7 sides, and the current 2% off."""
    script = """SetFactory("OpenCASCADE"); Disk(1) = {0, 0, 0, 5}; Disk(2) = {0, 0, 0, 1};
        BooleanDifference{ Surface{1}; Delete; }{ Surface{2}; Delete; }"""
    boundaries = [
        working(where="x^2 + y^2 < 4e-6"),
        enp.Reservoir("bulk", where="x^2 + y^2 > 4e-6", potential=0),
    ]
    case = cell(drawing(folder, script + "\n"), boundaries, 0.005)
    result = assert_current(case, 2 * np.pi / np.log(5) * PER_CONDUCTANCE)
    assert result.electrodes["working"].area == pytest.approx(2e-3 * np.pi, rel=1e-4)


@pytest.mark.thorough
@pytest.mark.parallel
def test_a_sphere_from_cad(folder):
    """Concentric spheres."""
    boundaries = [
        working(where="x^2 + y^2 + z^2 < 1.001e-6"),
        enp.Reservoir("bulk", where="x^2 + y^2 + z^2 > 15.99e-6", potential=0),
    ]
    case = cell(exported(folder / "shell.step", shell), boundaries, 0.01)
    assert_current(case, np.pi / 2 * 1e-3 / (1 - 1 / 4) * PER_CONDUCTANCE)


@pytest.mark.thorough
def test_a_given_degree_stays(folder):
    case = dataclasses.replace(band(saved(folder)), discretization=asking(0.01, degree=2))
    assert {each["degree"] for each in assert_current(case, BAND_LIMIT, 5e-4).adaptation} == {2}


@pytest.mark.thorough
@pytest.mark.parallel
def test_too_few_unknowns_keep_the_best_result(folder):
    numerics = asking(1e-5, degree=2, max_unknowns=30_000)
    with pytest.raises(enp.ConvergenceError, match="Raise max_unknowns") as caught:
        enp.solve(dataclasses.replace(band(drawing(folder, CHANNEL)), discretization=numerics))
    best = caught.value.result
    assert best.converged and best.accuracy == "not met" and best.summary()["dofs"] <= 30_000
    assert best.electrodes["working"].current == pytest.approx(BAND_LIMIT, rel=0.01)


@pytest.mark.thorough
def test_a_transient_with_too_few_unknowns_has_every_time():
    case = still_layer(None, study=STEP, discretization=asking(1e-4, degree=2, max_unknowns=150))
    with pytest.raises(enp.ConvergenceError, match="is not met") as caught:
        enp.solve(case)
    points = caught.value.result.points
    assert [point.value for point in points] == list(STEP.times)
    for point in points:
        assert point.electrodes["xmin"].current == pytest.approx(cottrell(point.value), rel=0.02)


@pytest.mark.parametrize("is_transient", [False, True], ids=["sweep", "transient"])
@pytest.mark.thorough
@pytest.mark.parallel
def test_a_study_is_resumed(folder, is_transient):
    def case(count):
        if is_transient:
            return still_layer(0.005, study=enp.Transient(STEP.times[:count]))
        return polarisation([-0.01, -0.05, -0.1, -0.2][:count])

    first = enp.solve(case(2), each=lambda result: result.save(folder, plots=False))
    resumed = enp.solve(case(4), restart=folder)
    assert resumed.summary()["points"][:2] == first.summary()["points"]
    assert [point.accuracy for point in resumed.points] == ["met"] * 4
    exact = cottrell(3) if is_transient else -binary_film(-0.2) * FILM_LIMIT
    assert resumed.electrodes["xmin"].current == pytest.approx(exact, rel=0.005)


@pytest.mark.parallel
def test_no_room_for_any_mesh_is_bad_input():
    with pytest.raises(enp.InputError, match="even the coarsest mesh does not fit"):
        enp.solve(still_layer(None, discretization=asking(0.01, max_unknowns=10)))


@pytest.mark.slow
def test_an_electrode_in_a_closed_eddy(folder):
    """The first two passes agree to 0.5%, and are both 9% off. The expected current is from
    413,100 unknowns at degree 4, and is good to 0.2%."""
    assert_current(drawn_cell(2, 51, folder)[0], -0.2185, 2e-3, "cathode")


@pytest.mark.thorough
@pytest.mark.parametrize("seed", [pytest.param(3, marks=pytest.mark.slow), 13])
def test_a_sample_of_the_random_cells(folder, seed):
    """Against a run that is ten times tighter. scripts/tolerances.py has them all."""
    trial = tolerances.trial("drawn_2d", seed, folder, tighter=10)
    assert trial.is_met and not trial.is_misleading, str(trial)
    assert trial.error <= trial.tolerance


@pytest.mark.slow
def test_two_passes_that_agree_by_chance_in_a_3d_recess_are_not_believed(folder):
    """They agree to 0.6%, and are both over 2% from the 6.90 uA that 1.7 million unknowns give."""
    case = drawn_cell(3, 19, folder)[0]
    with pytest.raises(enp.ConvergenceError, match="not met") as caught:
        enp.solve(dataclasses.replace(case, discretization=asking(0.01, max_unknowns=3e5)))
    cathode = caught.value.result.electrodes["cathode"]
    assert abs(cathode.current + 6.90e-6) < cathode.current_error
