"""`enp check` and `enp run` take every packaged example, and every case in the manual."""

import re
import shlex
import tomllib

import numpy as np
import pytest
from helpers import ROOT, THERMAL_VOLTAGE, read_summary
from test_docs import DOCS, PAGES, blocks

from enp_dolfinx.cli.main import main
from enp_dolfinx.examples import example_names

pytestmark = [pytest.mark.thorough, pytest.mark.default_tolerance]


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def cell_pair(points):
    """The cation exchanger limits: i = F D c / (delta (1 - t)), for the salt's diffusivity,
    sodium's transport number, and Leveque's mean layer. That neglects the profile's curvature."""
    D, t = 2 / (1 / 1.334e-9 + 1 / 2.032e-9), 1.334 / (1.334 + 2.032)
    layer = (D * 0.03 / (6 * 0.02 / 5e-4)) ** (1 / 3) / 0.8075
    sodium = -points[-1]["fluxes"]["cation_exchanger"]["Na"] / 0.03
    assert points[-1]["accuracy"] == "met"
    assert 0.94 < sodium / (D * 20 / (layer * (1 - t))) < 1


def battery(points):
    """The curve leads back to the open circuit of Nernst and Donnan. The protons are at 4.5 M and
    3 M, and each couple's two species are alike."""
    open_circuit = 1.004 + 0.255 + THERMAL_VOLTAGE * (2 * np.log(4.5) - np.log(4.5 / 3))
    currents = [point["electrodes"]["negative"]["current"] for point in points[:3]]
    voltages = [point["value"] for point in points[:3]]
    assert np.polyfit(currents, voltages, 2)[-1] == pytest.approx(open_circuit, abs=0.01)


def accurate_reactor(points):
    """From continuous elements of degree 3 and 4, on geometrically graded meshes."""
    assert points[0]["electrodes"]["anode"]["current"] == pytest.approx(0.009720, rel=1e-3)
    assert points[0]["iterations"]["outer"] <= 44


def reactor(points):
    """From the same continuous elements."""
    own = points[0]["electrodes"]["anode"]
    assert abs(own["current"] - 0.009720) < own["current_error"] < 0.01 * 0.009720


def voltammogram(points):
    assert {point["accuracy"] for point in points} == {"met"}
    assert not any(point["warnings"] for point in points)


KNOWN = {
    "electrodialysis": cell_pair,
    "flow-battery": battery,
    "reactor": reactor,
    "reactor-accurate": accurate_reactor,
    "voltammogram": voltammogram,
}


LARGE = ("flow-battery", "reactor", "reactor-paper", "spacer")  # the others mostly compile
LONG = ("flow-battery",)  # it takes minutes to meet its tolerance
COMMANDS_OF_EXAMPLES = [
    pytest.param(
        name,
        marks=[pytest.mark.optimised] * (name in LARGE) + [pytest.mark.slow] * (name in LONG),
    )
    for name in example_names()
] + [
    pytest.param(f"{name} --set discretization.tolerance=none", marks=pytest.mark.optimised)
    for name in LONG
]


@pytest.mark.parametrize("command", COMMANDS_OF_EXAMPLES)
def test_an_example_is_checked_and_solved(tmp_path, command):
    name, *changes = command.split()
    assert main(["check", name]) == 0
    assert main(["run", name, *changes]) == 0
    summary = read_summary(tmp_path / "results" / name)
    assert summary["complete"]
    assert [d["kind"] for d in summary["diagnostics"] if d["severity"] == "warning"] == []
    if summary["case"]["discretization"]["tolerance"] != "none":
        assert {point["accuracy"] for point in summary["points"]} == {"met"}
    if name in KNOWN:
        KNOWN[name](summary["points"])


def test_the_manual_has_no_other_whole_case():
    """The gallery's are the examples, and the tutorial's and the guide's have their own tests."""
    pages = (ROOT / "README.md", *(page for page in PAGES if page.parent != DOCS / "gallery"))
    whole = [
        page.name
        for page in pages
        for text in blocks(page, "toml")
        if {"mesh", "boundaries"} <= tomllib.loads(text).keys()
    ]
    assert whole == ["tutorial.md"] * 2


CHANGE = re.compile(r"(?:enp run |`)([a-z-]+ --set [^`\n]*?)(?: -- .*)?(?:`|$)", re.MULTILINE)
COMMANDS = {
    command
    for page in (ROOT / "README.md", *PAGES)
    for command in CHANGE.findall(page.read_text())
    if command.split()[0] in example_names()
}


@pytest.mark.parametrize("command", sorted(COMMANDS))
def test_each_change_that_the_manual_makes_to_an_example_is_valid(command):
    assert main(["check", *shlex.split(command)]) == 0
