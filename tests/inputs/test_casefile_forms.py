"""A case file means the same however it was typed and saved, or says what is wrong with it."""

import codecs
import random
import re

import fuzz
import pytest
from hypothesis import given
from hypothesis import strategies as st

import enp_dolfinx as enp
from enp_dolfinx.casefile.reader import read_case
from enp_dolfinx.casefile.writer import describe_case
from enp_dolfinx.cli.main import main
from enp_dolfinx.examples import example_names

CLEAN = """
temperature = 298.15
[mesh]
file = "meshes/new/cell.geo"
unit = "mm"
[species]
Cu = { charge = 2, diffusivity = 7.2e-10, concentration = 10 }
SO4 = { charge = -2, diffusivity = 1e-9, concentration = 10 }
[flow]
velocity = ["y**2", 0]
[reactions.copper]
oxidized = { Cu = 1 }
electrons = 2
exchange_current_density = 30
[boundaries]
in = { type = "inlet" }
cathode = { type = "electrode", reactions = ["copper"], potential = -0.05 }
[probes]
p = [5e-6, 0]
"""
TYPED = [
    ("5e-6", '"5 µm"'),
    ("5e-6", '"5 \u03bcm"'),
    ("298.15", '"25 °C"'),
    ("298.15", '"25°C"'),
    ("= 10 }", '= "0.01 mol/L" }'),
    ("= 10 }", '= "10 mM" }'),
    ("= 10 }", '= "10mM" }'),
    ("7.2e-10", '"7.2e-6 cm²/s"'),
    ("7.2e-10", '"7.2e-6 cm2/s"'),
    ("7.2e-10", '"7.2 × 10⁻⁶ cm² s⁻¹"'),
    ("y**2", "y^2"),
    ("-0.05", "−0.05"),
    ("-0.05", '"−50 mV"'),
    ("-0.05", '"\u201350\u00a0mV"'),
    ("= -2", "= −2"),
    ('"inlet"', '"Inlet"'),
    ('"inlet"', "“inlet”"),
    ("meshes/new/", "meshes\\new\\"),
    ("meshes/new/", "meshes\\\\new\\\\"),
    ('"meshes/new/cell.geo"', "'meshes\\new\\cell.geo'"),
]


@pytest.fixture
def load(tmp_path):
    def load(content):
        path = tmp_path / "case.toml"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return enp.load_case(path)

    return load


@pytest.mark.parametrize(("clean", "typed"), TYPED)
def test_what_people_type(load, clean, typed):
    assert clean in CLEAN
    assert load(CLEAN.replace(clean, typed)) == load(CLEAN)


@pytest.mark.parametrize("line_end", ["\n", "\r\n"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-16-le", "cp1252"])
def test_what_editors_save(load, encoding, line_end):
    text = CLEAN.replace("5e-6", '"5 µm"').replace("298.15", '"25 °C" # Zürich')
    assert load(text.replace("\n", line_end).encode(encoding)) == load(CLEAN)


def test_a_mark_in_front_of_windows_1252(load):
    assert load(codecs.BOM_UTF8 + CLEAN.replace("298.15", '"25 °C"').encode("cp1252")) == load(
        CLEAN
    )


@pytest.mark.parametrize("quote", ['"', ""])
@pytest.mark.parametrize("name", ["Cu2+", "SO4^2-", "Fe(CN)6"])
def test_chemists_names(load, name, quote):
    case = load(CLEAN.replace("Cu", quote + name + quote))
    assert case.species[0].name == name
    assert case.boundaries[1].reactions[0].oxidized == {name: 1}


@pytest.mark.parametrize(
    ("clean", "typed", "key"),
    [
        ("298.15", "298,15", "temperature"),
        ("298.15", '"25,5 °C"', "temperature"),
        ("7.2e-10", "7,2e-10", "species.Cu.diffusivity"),
        ("-0.05", "-0,05", "boundaries.cathode.potential"),
        ("y**2", "0,5*y", "flow.velocity"),
        ("[5e-6, 0]", "[0,001, 0,002]", "probes.p"),
    ],
)
def test_a_decimal_comma_is_named(load, clean, typed, key):
    with pytest.raises(enp.InputError, match=f"{key}: .*decimal comma"):
        load(CLEAN.replace(clean, typed))


def test_all_mistakes_are_listed_together(load):
    edits = {
        "temperature": "temprature",
        '"mm"': '"mV"',
        "7.2e-10": "-1",
        "y**2": "y**",
        "electrons = 2": "electrons = 1",
        '"inlet"': '"inlte"',
        "-0.05": "-50 mV",
    }
    with pytest.raises(enp.InputError) as caught:
        load(re.sub("|".join(map(re.escape, edits)), lambda found: edits[found[0]], CLEAN))
    assert {mistake.key for mistake in caught.value.mistakes} == {
        *("temprature", "mesh.unit", "species.Cu.diffusivity", "flow.velocity", "reactions.copper"),
        *("boundaries.in.type", "boundaries.cathode.potential"),
    }
    assert len(str(caught.value).splitlines()) == 8


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CLEAN + "#" * 2**20, "limit of 1 MiB"),
        (CLEAN + "q = " + "[" * 5000, "nest at most 20"),
        (CLEAN.replace("y**2", "sin(" * 150 + "y" + ")" * 150), "nested more than 100"),
        (CLEAN.replace("y**2", "(" * 5000 + "y" + ")" * 5000), "nested more than 100"),
        (CLEAN.replace("y**2", "1+" * 20_000 + "y"), "longer than 20000"),
        (
            CLEAN
            + "[parameters]\na0='x'\n"
            + "".join(f"a{n + 1}='a{n}*a{n}'\n" for n in range(60)),
            "20000 terms",
        ),
        (
            CLEAN
            + "".join(
                f"[species.s{n}]\ncharge=0\ndiffusivity=1\nconcentration=1\n" for n in range(99)
            ),
            "limit is 100",
        ),
        (CLEAN + "[discretization]\ndegree = 7", "from 1 to 6"),
        (CLEAN.replace("unit =", "refine = 21\nunit ="), "from 0 to 20"),
    ],
    ids=lambda value: value if len(value) < 50 else "",
)
def test_a_limit_is_stated(load, text, message):
    with pytest.raises(enp.InputError, match=message):
        load(text)


@pytest.mark.parametrize("edit", ["mesh.refine=8", "mesh.cells=[100000, 10000, 1000]"])
def test_a_run_that_cannot_fit_is_refused_with_the_estimate(tmp_path, capsys, edit):
    assert main(["run", "reactor", "--set", edit, "-o", str(tmp_path / "out")]) == 2
    assert re.search(r"[\d,.]+ [GT]iB", capsys.readouterr().err)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    "code", ["__import__('os').mkdir('{}')", "open('{}', 'w')", "[open('{}', 'w') for x in (1,)]"]
)
def test_an_expression_runs_no_code(load, tmp_path, code):
    with pytest.raises(enp.InputError, match="velocity"):
        load(CLEAN.replace("y**2", code.format(tmp_path / "made")))
    assert not (tmp_path / "made").exists()


@pytest.mark.parametrize("name", example_names())
def test_a_resolved_case_reads_back(tmp_path, name):
    case = enp.load_case(name)
    assert describe_case(read_case(describe_case(case), tmp_path)) == describe_case(case)


def test_damaged_files_give_a_case_or_our_error(tmp_path):
    files = (fuzz.case_file(random.Random(seed)) for seed in range(600))
    assert {fuzz.is_accepted(file, tmp_path / "case.toml") for file in files} == {True, False}


VALUES = st.recursive(
    st.booleans() | st.integers() | st.floats() | st.text(max_size=6) | st.dates(),
    lambda inner: (
        st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=3), inner, max_size=2)
    ),
    max_leaves=4,
)


def keys_of(table, prefix=""):
    for key, value in table.items():
        yield prefix + key
        if isinstance(value, dict):
            yield from keys_of(value, f"{prefix}{key}.")


@given(st.sampled_from(list(keys_of(describe_case(enp.load_case("polarisation"))))), VALUES)
def test_any_value_at_any_key_gives_a_case_or_our_error(key, value):
    try:
        case = enp.load_case("polarisation", {key: value})
    except enp.InputError as error:
        assert all(mistake.message for mistake in error.mistakes)
    else:
        assert isinstance(case, enp.Case)
