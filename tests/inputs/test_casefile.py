"""Reading, editing and refusing case files."""

import pickle

import pytest

import enp_dolfinx as enp
from enp_dolfinx.casefile.document import parse_assignment
from enp_dolfinx.examples import example_path


def test_a_file_gives_the_same_case_as_python():
    silver = enp.Reaction("silver", oxidized={"Ag": 1}, electrons=1, exchange_current_density=100)
    case = enp.Case(
        mesh=enp.BoxMesh(size=[50e-6], cells=[30], growth=[1.3]),
        species=[
            enp.Species("Ag", charge=1, diffusivity=1.65e-9, concentration=10),
            enp.Species("NO3", charge=-1, diffusivity=1.9e-9, concentration="0.01 M"),
        ],
        boundaries=[
            enp.Electrode("xmin", reactions=[silver], potential=-0.08),
            enp.Reservoir("xmax", potential=0),
        ],
        probes={"surface": [0]},
        discretization=enp.Discretization(degree=3),
    )
    assert enp.load_case("film") == case
    assert pickle.loads(pickle.dumps(case)) == case
    assert hash(enp.load_case("film")) == hash(case)


def test_a_case_is_frozen():
    case = enp.load_case("film")
    with pytest.raises(AttributeError):
        case.temperature = 300
    with pytest.raises(TypeError):
        case.probes["another"] = [0]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("mesh.refine=1", ("mesh.refine", 1)),
        ("a.b = 30 mV", ("a.b", "30 mV")),
        ('a="2"', ("a", "2")),
        ("a={ b = [1, 2] }", ("a", {"b": [1, 2]})),
        ("solver.petsc.ksp_monitor=", ("solver.petsc.ksp_monitor", "")),
    ],
)
def test_an_assignment_is_toml_or_a_string(text, expected):
    assert parse_assignment(text) == expected


def test_overrides_edit_the_file():
    case = enp.load_case(
        "film",
        {
            "solver.petsc.snes_max_it": 7,  # creates two tables
            "boundaries.xmax": {"type": "reservoir"},  # replaces one whole
            "parameters.thickness": "1 mm",
            'probes."a.b"': [1e-6],
            "probes.Cu2+": [2e-6],
        },
    )
    assert case.solver.petsc == {"snes_max_it": "7"}
    assert case.boundaries[1].potential is None
    assert case.mesh.size == (1e-3,)
    assert list(case.probes) == ["surface", "a.b", "Cu2+"]


def test_paths_are_relative_to_the_case_file(tmp_path):
    path = tmp_path / "case.toml"
    path.write_bytes(example_path("film").read_bytes())
    case = enp.load_case(path, {"mesh": {"file": "meshes/cell.geo"}})
    assert case.mesh.file == tmp_path / "meshes" / "cell.geo"


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("temprature", 300, "temprature: unknown key. Did you mean 'temperature'"),
        (
            "species.Cu.difusivity",
            1,
            "species.Cu.difusivity: unknown key. Did you mean 'diffusivity'",
        ),
        ("boundaries.inlet.potential", 0, "boundaries.inlet.potential: unknown key"),
        ("boundaries.inlet", {"typ": "inlet"}, "Did you mean 'type'"),
        ("boundaries.inlet", {}, "boundaries.inlet.type: this key is required"),
        ("boundaries.inlet.type", "inlte", "Did you mean 'inlet'"),
        ("boundaries.anode.reactions", ["coper"], r"no \[reactions.coper\]. Did you mean 'copper'"),
        ("boundaries.anode.reactions", {"copper": 1}, "must be a list"),
        ("boundaries.anode.reactions", [], "at least one"),
        ("boundaries.anode", {"type": "electrode", "reactions": ["copper"]}, "potential: this key"),
        ("boundaries.anode.potential", "3 mA", "anode.potential: the unit 'mA' has the wrong dim"),
        (
            "boundaries.inlet.concentrations",
            {"Cu": 20},
            "inlet.concentrations: .* not electroneutral",
        ),
        ("boundaries.inlet.concentrations", {"Zn": 20}, "'Zn' is not a species"),
        ("species.H.concentration", "1 M", "not electroneutral.*set H to 2000 mol"),
        ("species.Cu.concentration", -1, "must be zero or positive"),
        ("species.Cu.diffusivity", 0, "must be positive"),
        ("species.Cu.charge", 1.5, "whole number"),
        ("species.Cu", 3, "species.Cu: must be a table"),
        ("species.potential", {"charge": 0, "diffusivity": 1, "concentration": 0}, "use this name"),
        ("reactions.copper.electrons", 1, "reactions.copper: the reaction does not balance charge"),
        ("reactions.copper.reduced", {"Cu_s": 1}, "Leave out solids"),
        ("reactions.copper.orders", {"H": 1}, "'H' takes no part"),
        ("reactions.copper.kinetics", "tafel", "say which way it runs"),
        ("reactions.copper.kinetics", "-exp(-eta/V_T)", "your own `kinetics` or `exchange_current"),
        ("reactions.copper.kinetics", "-Cu", r"unknown name 'Cu'.*c\[Cu\]"),
        ("reactions.copper.tafel_slope", 0.1, "tafel_slope: this needs kinetics"),
        ("solver.estimate_error", "yes", "must be true or false"),
        ("reactions.spare", {"electrons": 1, "exchange_current_density": 1}, "spare: .* balance"),
        ("discretization.degree", 0, "from 1 to"),
        ("discretization.eliminated", "Na", "not a charged species"),
        ("mesh.file", "a.geo", "not both"),
        ("mesh.generator", "reacter", "Did you mean 'reactor'"),
        ("mesh.refine", -1, "from 0 to"),
        ("mesh", {"file": "a.geo", "unit": "mV"}, "mesh.unit: .* wrong dimension"),
        ("mesh.refine.x", 1, "not a table"),
        ("solver.preset", "fast", "Choose from: auto, iterative, direct"),
        ("solver.petsc", {"ksp monitor": ""}, "not the name of a PETSc option"),
        ("temperature", "-300 degC", "must be positive"),
        ("format", 2, "reads format 1"),
    ],
)
def test_a_mistake_is_named_with_its_key(key, value, message):
    with pytest.raises(enp.InputError, match=message):
        enp.load_case("reactor", {key: value})


def test_an_absent_species_needs_a_reference_concentration():
    absent = {"species.ferri.concentration": 0, "species.K.concentration": 120}
    with pytest.raises(enp.InputError, match="'ferri' has no bulk concentration"):
        enp.load_case("ferricyanide", absent)


@pytest.mark.parametrize(
    ("content", "message"),
    [(b"[mesh", "not valid TOML"), (b"\x81\xff", "not text"), (b"", "mesh: this key is required")],
)
def test_an_unreadable_file_is_explained(tmp_path, content, message):
    (tmp_path / "case.toml").write_bytes(content)
    with pytest.raises(enp.InputError, match=message):
        enp.load_case(tmp_path / "case.toml")


def test_a_missing_file_suggests_an_example():
    with pytest.raises(enp.InputError, match="Did you mean 'reactor'"):
        enp.load_case("reacter")
