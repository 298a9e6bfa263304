"""What a run says of its accuracy and of its progress."""

import re
import sys

import pytest
from first_drawings import CHANNEL, band, drawing, still_layer
from helpers import read_summary, run_enp

import enp_dolfinx as enp
from enp_dolfinx.cli.display import Display
from enp_dolfinx.progress import POINTS, ProgressLine
from enp_dolfinx.results.report.verdict import verdict_of

COARSE = "--set=mesh.cells=[3]", "--set=mesh.growth=1"


def banner(folder):
    return re.search(
        r'<p class="(good|bad|unchecked)">Accuracy', (folder / "report.html").read_text()
    )[1]


@pytest.mark.parallel
@pytest.mark.thorough
def test_a_missed_layer_is_said_before_the_solve_and_gets_no_small_error(folder, caplog):
    said = []
    case = band(drawing(folder, CHANNEL), tolerance=None)
    case = enp.Case(**vars(case) | {"solver": enp.Solver(estimate_error=True)})
    result = enp.solve(case, progress=lambda line: said.append((line, len(caplog.records))))
    assert result.accuracy == "unresolved" and result.electrodes["working"].current_error is None
    # Lévêque's mean thickness is 0.128 mm.
    assert re.search(r"about 0.13 mm thick and the first cell 3.\d mm", result.warnings[0])
    assert 'Remove the line `tolerance = "none"`' in result.warnings[0]
    assert all(warned for line, warned in said if "Newton" in line)
    verdict = verdict_of(result.summary())
    assert "UNRESOLVED" in verdict.headline and verdict.lines[0].endswith("A/m (unresolved)")


@pytest.mark.parallel
@pytest.mark.thorough
def test_a_transient_is_unresolved_only_while_its_layer_is_too_thin():
    """The layer is 6 µm thick at first, and 1 mm in the end. The cells are 100 µm."""
    result = enp.solve(still_layer(None, study=enp.Transient([0.01, 300])))
    assert [point.accuracy for point in result.points] == ["unresolved", "unchecked"]
    assert "at 1 of 2 points" in verdict_of(result.summary()).headline


@pytest.mark.parametrize("ranks", [1, pytest.param(2, marks=pytest.mark.thorough)])
def test_the_last_lines_of_a_run_that_meets_its_tolerance(tmp_path, ranks):
    options = *COARSE, "--set=discretization.tolerance=0.1 %"
    finished = run_enp("run", "film", *options, "-o", tmp_path, ranks=ranks)
    assert finished.returncode == 0, finished.stderr
    verdict, line = finished.stdout.splitlines()[-2:]
    assert verdict.startswith("Accuracy: met.") and "Newton 1" not in finished.stdout
    value, error = map(float, re.fullmatch(r"  xmin: (\S+) ± (\S+) A/m\^2 \(.*%\)", line).groups())
    own = read_summary(tmp_path)["points"][0]["electrodes"]["xmin"]
    assert error == pytest.approx(own["current_error"], rel=0.05)
    assert value == pytest.approx(own["current"], abs=error / 10)
    assert banner(tmp_path) == "good"


@pytest.mark.parametrize("ranks", [1, pytest.param(2, marks=pytest.mark.thorough)])
def test_a_tolerance_that_is_not_met_ends_with_3(tmp_path, ranks):
    limits = "--set=discretization.tolerance=1e-5", "--set=discretization.max_unknowns=30"
    finished = run_enp("run", "film", *COARSE, *limits, "-o", tmp_path, ranks=ranks)
    assert finished.returncode == 3 and "Raise max_unknowns" in finished.stderr
    assert "Accuracy: NOT MET" in finished.stdout.partition("\nWarnings:\n")[2]
    (point,) = read_summary(tmp_path)["points"]
    assert point["converged"] and point["accuracy"] == "not met" and banner(tmp_path) == "bad"


def shown(capsys, monkeypatch, is_terminal, is_verbose=False):
    """A sweep of 100 points that take a second each."""
    monkeypatch.setattr(sys.stdout, "isatty", lambda: is_terminal)
    monkeypatch.setenv("TERM", "xterm")
    now = 0
    with Display(is_verbose, clock=lambda: now) as display:
        display("Starting")
        for now in range(101):
            display(ProgressLine("  Newton 1"))
            display(ProgressLine(f"Point {now}", POINTS, now / 100))
    return capsys.readouterr().out


def test_a_terminal_gets_a_bar_with_the_time_left(capsys, monkeypatch):
    text = shown(capsys, monkeypatch, is_terminal=True)
    assert re.search(r"Points [━╸╺ ]+ 25% about", re.sub(r"\x1b\[[\d;]*m", "", text))
    assert "about 75 s left" in text
    assert text.count("\n") == 2 and text.endswith("\x1b[1A\x1b[2K")  # its line is erased


def test_the_cursor_shows_while_there_is_a_bar(capsys, monkeypatch):
    """Ctrl-C may end the run at any moment."""
    text = shown(capsys, monkeypatch, is_terminal=True).partition("25%")[0]
    assert text.rfind("\x1b[?25h") > text.rfind("\x1b[?25l")


def test_a_log_gets_a_few_plain_lines(capsys, monkeypatch):
    text = shown(capsys, monkeypatch, is_terminal=False)
    assert 3 <= len(text.splitlines()) <= 6 and not {"\r", "\x1b"} & set(text)


def test_verbose_shows_every_step(capsys, monkeypatch):
    assert shown(capsys, monkeypatch, True, is_verbose=True).count("Newton 1\n") == 101


def verdict_on_probe(readings):
    """The verdict on a transient whose probe reads these values, each ± 1e-4."""
    common = {"converged": True, "accuracy": "met", "electrodes": {}}
    points = [
        common | {"value": time, "probes": {"p": {"A": value}}, "errors": {"probes.p.A": 1e-4}}
        for time, value in enumerate(readings, start=1)
    ]
    case = {"discretization": {"tolerance": 0.01}}
    study = {"type": "transient", "parameter": "time"}
    return verdict_of({"points": points, "case": case, "study": study, "field_units": {}})


def test_a_transient_is_quoted_at_its_peak():
    (line,) = verdict_on_probe([0.0, 0.12, 3e-5]).lines
    assert line == "probes.p.A: +0.12000 ± 0.00010 mol/m^3, the largest, at time = 2"


def test_the_verdict_says_why_a_large_relative_error_is_met():
    _, reason = verdict_on_probe([1e-5, 3e-5]).lines
    assert "over 1% of the value for probes.p.A" in reason and "near 0" in reason
