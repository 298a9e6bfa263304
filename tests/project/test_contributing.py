"""Follows CONTRIBUTING.md on a copy of the package."""

import math
import re
import shutil
import sys

import pytest
from helpers import FARADAY, ROOT, THERMAL_VOLTAGE, read_summary, run, run_enp

pytestmark = [pytest.mark.thorough, pytest.mark.parametrize("ranks", [1, 2])]

GUIDE = (ROOT / "CONTRIBUTING.md").read_text()
OZONE, HEATING = GUIDE.split("## Add an unknown")
# Those of the guide's brine: β, and κ V² in W/m.
BETA, POWER = 0.02, FARADAY / THERMAL_VOLTAGE * (1.33e-9 + 2.03e-9) * 1000 * 2**2


def follow(section, folder):
    """Makes a section's changes to a copy of the package, and saves its case. Returns the folders
    of the files that it changed."""
    shutil.copytree(ROOT / "enp_dolfinx", folder / "enp_dolfinx")
    changes = re.findall(r"```python\n# (?:at the end of )?(\S+)\n(.*?)```", section, re.DOTALL)
    for path, code in changes:
        with (folder / path).open("a") as file:
            file.write(code)
    (folder / "case.toml").write_text(re.search(r"```toml\n(.*?)```", section, re.DOTALL)[1])
    return [path.split("/")[-2] for path, _ in changes]


def solved(folder, ranks, *arguments):
    """The summary of a run on the kernels."""
    finished = run_enp("run", "case.toml", "-o", "out", *arguments, ranks=ranks, cwd=folder)
    assert finished.returncode == 0, finished.stderr
    summary = read_summary(folder / "out")
    assert summary["linear_solver"].startswith("matrix-free") and summary["ranks"] == ranks
    return summary


def test_the_guides_term_and_boundary(tmp_path, ranks):
    assert follow(OZONE, tmp_path) == ["terms", "model", "boundaries"]
    assert ranks > 1 or run_enp("check", "case.toml", cwd=tmp_path).returncode == 0
    (point,) = solved(tmp_path, ranks)["points"]
    decay = math.sqrt(6e-4 / 1.7e-9)
    floor = 0.2 / (math.cosh(decay * 4e-3) + 1.7e-9 * decay / 1e-6 * math.sinh(decay * 4e-3))
    assert f"{floor:.3g} mol" in GUIDE
    assert point["probes"]["floor"]["O3"] == pytest.approx(floor, rel=1e-3)
    assert point["fields"]["Na"]["mean"] == pytest.approx(10, rel=1e-6)  # the salt is still kept
    assert max(point["balances"].values()) <= 1e-5


def test_the_guides_heating_in_a_steady_state(tmp_path, ranks):
    """By Kohlrausch's relation, and its derivative."""
    assert follow(HEATING, tmp_path) == ["model", "terms"]
    path, key = "probes.middle.temperature", "effects.heating.temperature_coefficient"
    derivatives = f'derivatives={{parameters=["{key}"], outputs=["{path}"]}}'
    summary = solved(tmp_path, ranks, "--set", derivatives)
    (point,) = summary["points"]
    linear_rise = POWER / (8 * 0.6)
    rise = -math.log(1 - BETA * linear_rise) / BETA
    assert f"{rise:.3g} K" in GUIDE
    assert point["accuracy"] == "met" and len(summary["adaptation"]) > 1
    assert point["probes"]["middle"]["temperature"] == pytest.approx(298.15 + rise, rel=1e-4)
    slope = (linear_rise / (1 - BETA * linear_rise) - rise) / BETA
    assert point["derivatives"][path][key] == pytest.approx(slope, rel=0.02)
    assert point["balances"]["heat"] <= 1e-5

    draw = """
import enp_dolfinx as enp
figure = enp.load_result("out").plot_fields(["temperature"])
print([text.get_text() for text in figure.findobj(lambda artist: hasattr(artist, "get_text"))])
"""
    assert "Temperature (K)" in run(sys.executable, "-c", draw, cwd=tmp_path).stdout


@pytest.mark.parametrize("is_stirred", [False, True], ids=["membrane", "stirred bath"])
def test_the_guides_heating_in_other_conductors(tmp_path, ranks, is_stirred):
    """Kohlrausch's relation holds for any conductor of uniform composition. In the membrane, the
    product of the ions' concentrations is the brine's, and their difference is the fixed charge."""
    follow(HEATING, tmp_path)
    if is_stirred:
        power = POWER
        electrode = '{{type="electrode", reactions=["r"], potential={}}}'.format
        changes = [
            'electrolyte={model="well-stirred"}',
            'reactions={r={electrons=1, kinetics="nernst"}}',
            f"boundaries={{xmin={electrode(2)}, xmax={electrode(0)}}}",
        ]
    else:
        sodium = 500 + math.hypot(500, 1000)
        mobile = 1.33e-9 * sodium + 2.03e-9 * (sodium - 1000)
        power = 0.64 * FARADAY / THERMAL_VOLTAGE * mobile * 2**2
        membrane = 'type="membrane", where="x > -1", fixed_charge=-1000'
        changes = [f"regions={{m={{{membrane}, porosity=0.8, tortuosity=1.25}}}}"]
    (point,) = solved(tmp_path, ranks, *(f"--set={change}" for change in changes))["points"]
    rise = -math.log(1 - BETA * power / (8 * 0.6)) / BETA
    assert point["accuracy"] == "met"
    assert point["probes"]["middle"]["temperature"] == pytest.approx(298.15 + rise, rel=1e-4)


def test_the_guides_heating_in_time(tmp_path, ranks):
    """With no cooling, C dT/dt = κ (V/L)² exp(β (T - T₀)). Only the temperature changes, so it
    alone sets the time steps. On the mesh as given, a restart goes on from the stored fields."""
    follow(HEATING, tmp_path)

    def rises(times, *arguments):
        study = f'--set=study={{type="transient", times={times}}}'
        points = solved(tmp_path, ranks, "--set=effects.heating.cooled=[]", study, *arguments)[
            "points"
        ]
        return [point["probes"]["middle"]["temperature"] - 298.15 for point in points], points

    expected = [-math.log(1 - BETA * POWER * time / 4.18) / BETA for time in (1, 3)]
    found, points = rises([1, 3])
    assert [point["accuracy"] for point in points] == ["met", "met"]
    assert found == pytest.approx(expected, abs=1e-4 * 298.15)

    as_given = '--set=discretization={tolerance="none"}'
    _, (first,) = rises([1], as_given)
    found, points = rises([1, 3], as_given, "--restart=out")
    assert points[0] == first
    assert found == pytest.approx(expected, rel=0.01)
