"""A case that says nothing of its accuracy is right to 1%, and any output can be held to that."""

import dataclasses
import math

import numpy as np
import pytest
import tolerances
from cases.exact_cells import FAMILIES
from dolfinx.mesh import create_interval
from first_drawings import PER_CONDUCTANCE, D, cell, drawing, still_layer, working
from helpers import FARADAY, THERMAL_VOLTAGE, write
from mpi4py import MPI
from scipy.special import erfcx

import enp_dolfinx as enp
from enp_dolfinx.meshing.search.narrow_features import GivenField, cells_hiding_features
from enp_dolfinx.results.report.verdict import verdict_of
from enp_dolfinx.solvers.linear.iterative import Iterative
from enp_dolfinx.studies.estimation import enrichment
from enp_dolfinx.values.expressions import parse

pytestmark = [pytest.mark.parallel, pytest.mark.default_tolerance]
CURRENT = "electrodes.xmin.current"
OXYGEN = enp.Species("A", charge=0, diffusivity=D, concentration=1)
REDUCTION = enp.Reaction("r", oxidized={"A": 1}, electrons=1, kinetics="nernst")
SINK = enp.Electrode("xmin", reactions=[REDUCTION], potential=-0.7)
DEPTH = 1e-3


def absorption(modulus=30, cells=10, **changes):
    """A gas reacts within a layer. Its flux is D m tanh(m) / depth, for Thiele's modulus m."""
    decay = enp.BulkReaction("decay", reactants={"A": 1}, forward=D * (modulus / DEPTH) ** 2)
    case = enp.Case(
        mesh=enp.BoxMesh(size=[DEPTH], cells=[cells]),
        species=[dataclasses.replace(OXYGEN, concentration=0)],
        bulk_reactions=[decay],
        boundaries=[enp.Permeable("xmin", concentrations={"A": 1})],
    )
    return dataclasses.replace(case, **changes)


def assert_right(point, output, value, exact, tolerance=0.01):
    assert point.accuracy == "met"
    assert abs(value - exact) / 1.5 <= point.errors[output] <= 1.02 * tolerance * abs(exact)


def assert_absorbs(result, modulus=30):
    exact = D * modulus * math.tanh(modulus) / DEPTH
    assert_right(result, "fluxes.xmin.A", result.fluxes["xmin"]["A"], exact)


def test_a_coarse_mesh_is_refined_unless_the_tolerance_is_none():
    assert_absorbs(refined := enp.solve(absorption()))
    for none in ("none", "None", None):
        given = enp.solve(absorption(discretization=enp.Discretization(tolerance=none)))
        assert given.accuracy != "met" and not given.errors and not given.adaptation
        assert given.fluxes["xmin"]["A"] > 1.05 * refined.fluxes["xmin"]["A"]


def test_a_mesh_that_meets_it_is_kept_with_its_result():
    case = absorption(modulus=2, cells=20)
    checked = enp.solve(case)
    given = enp.solve(dataclasses.replace(case, discretization=enp.Discretization(tolerance=None)))
    assert_absorbs(checked, 2)
    assert [(each["dofs"], each["degree"]) for each in checked.adaptation] == [(40, 1)]
    assert checked.fluxes["xmin"]["A"] == pytest.approx(given.fluxes["xmin"]["A"], rel=1e-9)


def test_a_users_own_mesh_gets_only_a_higher_degree():
    mesh = create_interval(MPI.COMM_WORLD, 10, [0, DEPTH])
    gas = enp.Permeable("xmin", where="x <= 0", concentrations={"A": 1})
    result = enp.solve(absorption(mesh=enp.DolfinxMesh(mesh), boundaries=[gas]))
    assert_absorbs(result)
    assert result.mesh is mesh and result.summary()["degree"] > 1


def test_a_loop_keeps_the_mesh_that_it_has_made():
    first = enp.solve(absorption(30)).mesh
    result = enp.solve(absorption(31))
    assert_absorbs(result, 31)
    assert result.mesh is first
    del result
    assert_absorbs(enp.solve(absorption(3000)), 3000)


def test_a_probe_is_held_to_the_tolerance_if_it_is_named():
    """Far inside, the gas has fallen as cosh."""
    output, probes = "probes.deep.A", {"deep": [0.53 * DEPTH]}
    exact = math.cosh(8 * 0.47) / math.cosh(8)
    case = absorption(8, cells=17, probes=probes)
    loose = enp.solve(case)
    assert output not in loose.errors and abs(loose.probes["deep"]["A"] / exact - 1) > 0.01
    result = enp.solve(dataclasses.replace(case, discretization=enp.Discretization(outputs=output)))
    assert_right(result, output, result.probes["deep"]["A"], exact)
    line = verdict_of(result.summary()).lines[-1]
    assert line.startswith("probes.deep.A: +0.014") and line.endswith(" mol/m^3")


def test_a_miss_names_its_output(folder):
    numerics = enp.Discretization(outputs=["probes.deep.A"], max_unknowns=34)
    case = absorption(8, cells=17, probes={"deep": [0.53 * DEPTH]}, discretization=numerics)
    with pytest.raises(enp.ConvergenceError, match=r"error of probes\.deep\.A is about") as caught:
        enp.solve(case)
    caught.value.result.save(folder, plots=False)
    loaded = enp.load_result(folder)
    assert loaded.errors == caught.value.result.errors and loaded.accuracy == "not met"
    assert loaded.case.discretization == numerics


@pytest.mark.parametrize(
    ("edits", "message"),
    [
        ({"outputs": ["probes.surfase.Ag"]}, r"discretization\.outputs: .*'surface'"),
        ({"outputs": ["probes.surface.Ag"], "tolerance": "none"}, "held to a `tolerance`"),
        ({"tolerance": "off"}, 'write "none"'),
        ({"tolerance": 0}, 'write "none"'),
    ],
)
def test_a_slip_in_the_table_is_refused(edits, message):
    with pytest.raises(enp.InputError, match=message):
        enp.solve(enp.load_case("film", {"discretization": edits}))


def test_a_layer_that_both_degrees_miss_is_allowed_for():
    """A film and a reaction layer in series. The layer has a thirtieth of the resistance, and is a
    thirtieth of a cell thick."""
    layer = DEPTH / (300 * D)
    gas = enp.Permeable(
        "xmin", concentrations={"A": 1}, transfer_coefficients={"A": 1 / 30 / layer}
    )
    result = enp.solve(absorption(300, boundaries=[gas]))
    assert_right(result, "fluxes.xmin.A", result.fluxes["xmin"]["A"], 1 / (31 * layer))


def test_a_source_between_the_quadrature_points_is_found():
    """The electrode gets the share of it that the lever rule gives."""
    source = "1.1283792*exp(-((x - 0.000437)/1e-06)^2)"
    case = enp.Case(
        mesh=enp.BoxMesh(size=[DEPTH], cells=[10]),
        species=[dataclasses.replace(OXYGEN, source=source)],
        boundaries=[SINK, enp.Reservoir("xmax")],
    )
    result, exact = enp.solve(case), -FARADAY * (D / DEPTH + 2e-6 * (1 - 0.437))
    assert_right(result, CURRENT, result.electrodes["xmin"].current, exact)


@pytest.mark.thorough
def test_a_given_current_near_its_limit_has_only_an_error_of_its_potential():
    """In a binary salt, Nernst's potential and the liquid's are each (RT/F) ln(c/bulk)."""
    silver = enp.Reaction("r", oxidized={"Ag": 1}, electrons=1, kinetics="nernst")
    cathode = enp.Electrode("xmin", reactions=[silver], current=-0.995 * 20 * FARADAY * D / 1e-4)
    case = enp.Case(
        mesh=enp.BoxMesh(size=[1e-4], cells=[10]),
        species=[
            enp.Species("Ag", charge=1, diffusivity=D, concentration=10),
            enp.Species("NO3", charge=-1, diffusivity=2 * D, concentration=10),
        ],
        boundaries=[cathode, enp.Reservoir("xmax", potential=0)],
    )
    result, output = enp.solve(case), "electrodes.xmin.potential"
    exact = 2 * THERMAL_VOLTAGE * math.log(0.005)
    assert_right(result, output, result.electrodes["xmin"].potential, exact)
    assert list(result.errors) == [output]


@pytest.mark.thorough
def test_the_time_steps_follow_a_porous_capacitor():
    """A transmission line behind the separator's resistance."""
    carbon = enp.Porous(
        "carbon", where="x <= 1e-3", porosity=0.5, tortuosity=1, capacitance=0.2, specific_area=1e8
    )
    case = enp.Case(
        mesh=enp.BoxMesh(size=[1.025e-3], cells=[41]),
        electrolyte=enp.Electrolyte("well-stirred", conductivity=2),
        regions=[carbon],
        boundaries=[enp.Collector("xmin", potential=0.1), enp.Reservoir("xmax", potential=0)],
        study=enp.Transient([0.03]),
        discretization=enp.Discretization(tolerance=0.001),
    )
    result, exact = enp.solve(case), 8000 * erfcx(math.sqrt(0.03 / 2e7) / 1.25e-5)
    assert_right(result, CURRENT, result.electrodes["xmin"].current, exact, 0.001)


@pytest.mark.thorough
@pytest.mark.parametrize("offset", [0.5, 0.5 + 0.5 / math.sqrt(3)])
def test_a_narrow_band_on_a_gauss_point_keeps_its_amount(offset):
    """Nothing leaves the layer, so the mean stays the Gaussian's integral over the depth."""
    place, width = (5 + offset) * DEPTH / 10, 3e-7
    band = dataclasses.replace(OXYGEN, initial=f"exp(-((x - {place})/{width})^2)")
    case = enp.Case(
        mesh=enp.BoxMesh(size=[DEPTH], cells=[10]),
        species=[band],
        boundaries=[SINK],
        study=enp.Transient([5]),  # too soon for any of it to reach the electrode
    )
    mean = enp.solve(case).statistics["A"]["mean"]
    assert mean == pytest.approx(width * math.sqrt(math.pi) / DEPTH, rel=0.01)


@pytest.mark.thorough
def test_a_charging_layer_far_thinner_than_its_cell_is_found():
    """A transmission line at a given current. Its layer is 16 µm thick at first, in 400 µm."""
    carbon = enp.Porous(
        "carbon", where="x < 9e-4", porosity=0.64, capacitance=0.2, specific_area=1e7
    )
    case = enp.Case(
        mesh=enp.BoxMesh(size=[1e-3], cells=[2]),
        electrolyte=enp.Electrolyte("well-stirred", conductivity=1),
        regions=[carbon],
        boundaries=[enp.Collector("xmin", current=60), enp.Reservoir("xmax", potential=0)],
        study=enp.Transient([0.001, 0.01]),
    )
    for point in enp.solve(case).points:
        exact = 60 * (1e-4 + 2 * math.sqrt(point.value / (math.pi * 0.64**1.5 * 2e6)))
        error = abs(point.electrodes["xmin"].potential - exact)
        assert point.accuracy == "met" and error < 0.01 * THERMAL_VOLTAGE
        assert error < 1.5 * point.errors["electrodes.xmin.potential"]


@pytest.mark.thorough
def test_a_named_potential_far_below_the_thermal_voltage_is_held_to_its_own_size():
    """A porous electrode with linear kinetics has the resistance coth(L/λ) λ/κ."""
    redox = enp.Reaction("r", electrons=1, exchange_current_density=100)
    felt = enp.Porous("felt", where="x < 3e-3", porosity=0.64, reactions=[redox], specific_area=1e6)
    output = "electrodes.xmin.potential"
    case = enp.Case(
        mesh=enp.BoxMesh(size=[3.1e-3], cells=[2]),
        electrolyte=enp.Electrolyte("well-stirred", conductivity=10),
        regions=[felt],
        boundaries=[enp.Collector("xmin", current=10), enp.Reservoir("xmax", potential=0)],
        discretization=enp.Discretization(outputs=[output]),
    )
    conductivity = 10 * 0.64**1.5
    depth = math.sqrt(conductivity * THERMAL_VOLTAGE / 1e8)
    exact = 10 * (1e-4 / 10 + depth / conductivity / math.tanh(3e-3 / depth))
    result = enp.solve(case)
    assert_right(result, output, result.electrodes["xmin"].potential, exact)


def test_a_named_output_that_is_too_near_zero_to_be_held_says_so():
    """Nernst leaves 1e-12 of the bulk at the electrode, and half of it midway."""
    case = enp.Case(
        mesh=enp.BoxMesh(size=[DEPTH], cells=[4]),
        species=[OXYGEN],
        boundaries=[SINK, enp.Reservoir("xmax")],
        probes={"surface": [0.0], "midway": [DEPTH / 2]},
        discretization=enp.Discretization(outputs=["probes.surface.A", "probes.midway.A"]),
    )
    notes = [own.subject for own in enp.solve(case).diagnostics if own.kind == "near-zero"]
    assert notes == ["probes.surface.A"]


@pytest.mark.thorough
def test_steps_that_are_too_long_are_shortened_on_the_same_mesh():
    """Against Cottrell, at each time's own current."""
    numerics = enp.Discretization(degree=3, tolerance=1e-3)
    case = still_layer(None, 16, 1.6, study=enp.Transient([0.1, 3]), discretization=numerics)
    result = enp.solve(case)
    for point in result.points:
        exact = PER_CONDUCTANCE / np.sqrt(np.pi * D * point.value)
        assert_right(point, CURRENT, point.electrodes["xmin"].current, exact, 1e-3)
    assert len({each["dofs"] for each in result.adaptation}) == 1


@pytest.mark.thorough
def test_each_time_of_a_wave_comes_with_its_own_fields():
    """The foot of the wave is judged only once the peak is known."""
    seen = []

    def note(result):
        lowest = result.fields["potential"].x.array.min(initial=np.inf)
        seen.append((MPI.COMM_WORLD.allreduce(lowest, MPI.MIN), result.statistics["potential"]))

    result = enp.solve(enp.load_case("voltammogram"), each=note)
    assert len(seen) == len(result.points) and result.accuracy == "met"
    assert [own for own, _ in seen] == pytest.approx([table["min"] for _, table in seen], abs=1e-9)


def rectangle(left, right, top):
    corners = [(left, 0), (right, 0), (right, top), (left, top)]
    script = "".join(f"Point({i + 1}) = {{{x}, {y}, 0}};\n" for i, (x, y) in enumerate(corners))
    script += "".join(f"Line({i + 1}) = {{{i + 1}, {(i + 1) % 4 + 1}}};\n" for i in range(4))
    return script + "Curve Loop(1) = {1:4}; Plane Surface(1) = {1};\n"


@pytest.mark.thorough
def test_a_thin_wire_gets_layers_of_its_own(folder):
    """Coaxial cylinders, with radii of 1 µm and 10 mm."""
    mesh = dataclasses.replace(drawing(folder, rectangle(0.001, 10, 10)), axisymmetric=True)
    wire = dataclasses.replace(SINK, name="wire", where="x < 1.001e-6")
    bulk = enp.Reservoir("bulk", where="x > 9.9999e-3")
    result = enp.solve(enp.Case(mesh=mesh, species=[OXYGEN], boundaries=[wire, bulk]))
    exact = -FARADAY * D * 2 * math.pi * 0.01 / math.log(1e4)
    assert_right(result, "electrodes.wire.current", result.electrodes["wire"].current, exact)
    assert result.summary()["dofs"] < 10_000


@pytest.mark.thorough
def test_the_estimate_has_the_error_of_flat_facets(folder):
    """Coaxial cylinders. At degree 3, nearly all of the error is that of the polygons."""
    script = """SetFactory("OpenCASCADE"); Disk(1) = {0, 0, 0, 2}; Disk(2) = {0, 0, 0, 1};
        BooleanDifference{ Surface{1}; Delete; }{ Surface{2}; Delete; } Mesh.MeshSizeMax = 0.3;\n"""
    case = cell(
        drawing(folder, script),
        tolerance=None,
        boundaries=[
            working(where="x^2 + y^2 < 2e-6"),
            enp.Reservoir("bulk", where="x^2 + y^2 > 2e-6", potential=0),
        ],
        discretization=enp.Discretization(degree=3, tolerance=None),
        solver=enp.Solver(estimate_error=True),
    )
    own = enp.solve(case).electrodes["working"]
    error = abs(own.current - 2 * np.pi / np.log(2) * PER_CONDUCTANCE)
    assert error > 0.005 * own.current and 0.7 < own.current_error / error < 1.5


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("kind", "flow_degree", "most"), [("hexahedron", 2, 3), ("tetrahedron", 3, 6)]
)
def test_the_estimate_has_the_error_of_a_computed_flow(kind, flow_degree, most):
    """Poiseuille's pressure drop along a square duct is 28.454 μ U L / a² (Shah and London).
    A cubic flow is not trusted to leave under a fifth of a quadratic one's error, though here it
    does."""
    case = enp.Case(
        mesh=enp.BoxMesh(size=[2e-3, 1e-3, 1e-3], cells=[2, 2, 2], cell_type=kind),
        species=[OXYGEN],
        flow=enp.Flow(model="stokes", viscosity=1e-3),
        boundaries=[enp.Inlet("xmin", mean_velocity=1e-6), enp.Outlet("xmax")],
        discretization=enp.Discretization(
            tolerance=None, outputs=["flow.pressure_drop"], flow_degree=flow_degree
        ),
        solver=enp.Solver(estimate_error=True),
    )
    result = enp.solve(case)
    error = abs(result.flow.pressure_drop - 28.454 * 1e-3 * 1e-6 * 2e-3 / 1e-6)
    assert 1 / 2 < result.errors["flow.pressure_drop"] / error < most


@pytest.mark.thorough
def test_a_floating_electrode_on_a_reservoir_has_no_potential_to_hold(folder):
    text = """
        mesh = { generator = "box", size = [1e-4, 1e-4], cells = 4 }
        species.O = { charge = 0, diffusivity = 1e-9, concentration = 0 }
        species.R = { charge = 0, diffusivity = 1e-9, concentration = 1 }
        [reactions.r]
        oxidized = { O = 1 }
        reduced = { R = 1 }
        electrons = 1
        kinetics = "nernst"
        formal_potential = 0
        [boundaries]
        tip = { type = "electrode", where = "y >= 1e-4 and x < 2.5e-5", reactions = ["r"], potential = 0.3 }
        ymin = { type = "electrode", reactions = ["r"], current = 0 }
        xmax = { type = "reservoir", potential = 0 }
    """  # noqa: E501
    result = enp.solve(enp.load_case(write(folder / "case.toml", text)))
    assert result.accuracy == "met" and list(result.errors) == ["electrodes.tip.current"]
    assert "unbounded-potential" in {each.kind for each in result.diagnostics}


@pytest.mark.thorough
@pytest.mark.parametrize("family", [family.__name__ for family in FAMILIES])
def test_a_sample_of_the_cells_with_exact_answers(folder, family):
    """scripts/tolerances.py has them all."""
    trial = tolerances.trial(family, 1, folder)
    assert trial.is_met and trial.error <= trial.tolerance, str(trial)
    assert not trial.is_measurable or trial.estimate > trial.error / 3, str(trial)


@pytest.mark.thorough
def test_a_field_that_has_faded_a_thousandfold_still_gets_short_steps(folder):
    """A narrow band spreads to an electrode. The exact current is a sum of its images."""
    trial = tolerances.trial("narrow_band", 2, folder)
    assert trial.is_met and trial.error <= trial.tolerance and trial.is_well_estimated, str(trial)


@pytest.mark.thorough
def test_a_lone_reactant_gives_the_estimate_that_all_fields_would(monkeypatch):
    """With a supporting electrolyte, the next degree is solved for the copper alone. The
    comparison is with a solve for every field."""
    edits = {"mesh.cells": [16, 8, 2], "solver.estimate_error": True}
    case = enp.load_case("reactor-paper", edits)
    blocks, solve_block = set(), Iterative.solve_block
    monkeypatch.setattr(
        Iterative, "solve_block", lambda *given: blocks.add(given[1]) or solve_block(*given)
    )
    alone = enp.solve(case).electrodes["anode"].current_error
    assert blocks == {(1,)}
    monkeypatch.setattr(enrichment, "_NEGLIGIBLE_FIELD_SHARE", 0)
    assert alone == pytest.approx(enp.solve(case).electrodes["anode"].current_error, rel=0.1)


@pytest.mark.parametrize("kind", ["triangle", "tetrahedron"])
@pytest.mark.parametrize("profile", ["6*y*(1 - y)", "sin(3*x) * cos(2*y)", "exp(-3*y)"])
def test_a_smooth_field_on_a_few_random_cells_has_no_narrow_feature(kind, profile):
    """Where it passes through its typical value, its integral over a cell is nearly 0."""
    count = {"triangle": 3, "tetrahedron": 4}[kind]
    random = np.random.default_rng(1)
    corners = random.uniform(0, 0.5, (500, 1, 3)) + random.uniform(0, 0.5, (500, count, 3))
    corners[..., count - 1 :] = 0
    field = GivenField("flow.velocity", parse(profile, {}))
    sides = np.zeros((len(corners), count), int)
    assert not cells_hiding_features([field], kind, corners, sides, 0.002, MPI.COMM_SELF)


def test_many_slight_fields_are_not_left_out_of_the_estimate():
    """Twenty shares of 2.5% are half of the error, and forty are all of it."""
    assert enrichment.major_fields(np.array([1.0, 97, 2])) == {1}
    assert enrichment.major_fields(np.array([20.0, *[1] * 20])) == set(range(21))
    assert enrichment.major_fields(np.ones(40)) == set(range(40))


def test_a_porous_capacitor_whose_solid_has_a_resistance():
    """By Laplace's transform of its transmission line, which Talbot's contour inverts here."""
    liquid, solid, capacitance, depth, gap = 2.5, 20, 2e5, 6e-4, 4e-4
    felt = enp.Porous(
        "felt",
        where=f"x < {depth}",
        porosity=0.5,
        tortuosity=2,
        specific_area=1e6,
        solid_conductivity=solid,
        capacitance=0.2,
    )
    case = enp.Case(
        mesh=enp.BoxMesh(size=[depth + gap], cells=[5]),
        electrolyte=enp.Electrolyte("well-stirred", conductivity=10),
        regions=[felt],
        boundaries=[enp.Collector("xmin", potential=0.1), enp.Reservoir("xmax", potential=0)],
        study=enp.Transient(times=[1e-3]),
    )

    def current(s):  # Newman and Tobias's impedance, in series with the gap
        nu = depth * np.sqrt(s * capacitance * (1 / liquid + 1 / solid))
        ends = 2 / np.sinh(nu) + (solid / liquid + liquid / solid) / np.tanh(nu)
        return 0.1 / s / (depth / (liquid + solid) * (1 + ends / nu) + gap / 10)

    angles = (np.arange(16) + 0.5) * np.pi / 16
    contour = 6.4e3 * angles * (1 / np.tan(angles) + 1j)
    slopes = 6.4e3 * (1 / np.tan(angles) - angles / np.sin(angles) ** 2 + 1j)
    expected = np.mean((np.exp(contour * 1e-3) * current(contour) * slopes).imag)
    result = enp.solve(case)
    assert result.accuracy == "met"
    assert result.electrodes["xmin"].current == pytest.approx(expected, rel=0.01)
