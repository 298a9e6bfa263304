"""Sweeps, from Python and from the command."""

import csv
import dataclasses

import pytest
from helpers import FILM_LIMIT, film, graded_channel, read_summary, run_enp

import enp_dolfinx as enp


def study(parameter, values):
    return {"study": {"type": "sweep", "parameter": parameter, "values": values}}


@pytest.mark.parallel
@pytest.mark.parametrize(
    ("key", "values"),
    [
        ("boundaries.xmin.potential", ["-10 mV", -2, 0.02]),
        ("boundaries.xmax.potential", [0, 0.3]),
        ("reactions.silver.exchange_current_density", [1e-6, 1e6, 1]),
        ("reactions.silver.orders.Ag", [1, 0.5]),
        ("species.Ag.diffusivity", [1e-9, 1e-11]),
        ("temperature", ["5 degC", "80 degC"]),
        ("parameters.thickness", ["10 um", "1 mm"]),
        ("mesh.refine", [0, 1]),
    ],
)
def test_each_point_is_what_a_cold_start_gives(key, values):

    points = enp.solve(enp.load_case("film", study(key, values))).points
    for point, value in zip(points, values, strict=True):
        alone = enp.solve(enp.load_case("film", {key: value}))
        assert point.electrodes["xmin"].current == pytest.approx(
            alone.electrodes["xmin"].current, rel=1e-5
        )
        assert point.probes["surface"] == pytest.approx(alone.probes["surface"], rel=1e-4, abs=1e-5)


def test_a_sweep_compiles_nothing_new():
    enp.solve(film())
    lines = []
    sizes = {"species.Cu.diffusivity": 1e-9, "reactions.copper.alpha_anodic": 0.3}
    for key, size in (sizes | {"mesh.size.0": 1e-4}).items():
        enp.solve(film(study=enp.Sweep(key, [size, 2 * size])), progress=lines.append)
    assert not any("Compiling" in line for line in lines)


@pytest.mark.parallel
def test_a_curve_to_the_plateau_costs_few_iterations():
    """The expected currents are from continuous elements of degree 3 and 4 on graded meshes."""
    sweep = enp.Sweep("boundaries.anode.potential", {"start": 0.02, "stop": 0.4, "count": 20})
    points = enp.solve(graded_channel(study=sweep)).points
    currents = {point.value: point.electrodes["anode"].current for point in points}
    expected = {0.06: 0.22256, 0.1: 0.23849, 0.14: 0.24116, 0.2: 0.24176, 0.36: 0.24182}
    assert {value: currents[value] for value in expected} == pytest.approx(expected, rel=1e-3)
    outer = [point.iterations["outer"] for point in points]
    assert sum(outer) <= 10 * outer[0]


@pytest.mark.parallel
def test_an_earlier_point_keeps_its_own_fields_and_profile():
    results = []
    enp.solve(
        film(study=enp.Sweep("boundaries.xmin.potential", [-0.02, -0.1])), each=results.append
    )
    for result in results:
        profile = result.profile("xmin")
        assert profile["current_density"] == pytest.approx([result.electrodes["xmin"].current])
        assert profile["concentration.Cu"] == pytest.approx([result.probes["surface"]["Cu"]])
    assert [len(result.points) for result in results] == [1, 2]


@pytest.mark.parametrize("ranks", [1, 2])
@pytest.mark.thorough
def test_a_failed_point_loses_nothing(tmp_path, ranks):
    """The film's limit is 63.68 A/m²."""
    edits = [
        '--set=boundaries.xmin={type="electrode", reactions=["silver"]}',
        '--set=study={type="sweep", parameter="boundaries.xmin.current"}',
        '--set=study.values=[-20, "-6 mA/cm^2", -70, -1]',
    ]
    finished = run_enp("run", "film", *edits, "--verbose", "-o", tmp_path, ranks=ranks)
    assert finished.returncode == 3
    assert finished.stderr.count("the limiting current is -63.68") == 1
    assert finished.stdout.count("Point 2 of 4") == 1
    summary = read_summary(tmp_path)
    assert [(p["value"], p["converged"]) for p in summary["points"]] == [
        (-20, True),
        (-60, True),
        (-70, False),
    ]
    assert not summary["converged"] and not summary["complete"]
    with (tmp_path / "curve.csv").open() as file:
        assert [float(row["xmin.current"]) for row in csv.DictReader(file)] == pytest.approx(
            [-20, -60]
        )
    assert (tmp_path / "curve.png").read_bytes().startswith(b"\x89PNG")
    assert (tmp_path / "fields" / "fields.pvd").read_text().count("<DataSet") == 2
    assert {file.name for file in (tmp_path / "electrodes").iterdir()} == {
        "xmin-0001.csv",
        "xmin-0002.csv",
    }

    assert run_enp("run", "film", "-o", tmp_path, ranks=ranks).returncode == 0
    assert not [*tmp_path.glob("curve.*"), *tmp_path.rglob("*-0002*")]


@pytest.mark.parallel
def test_a_users_own_curve_is_not_overwritten(folder):
    result = enp.solve(film())
    (folder / "curve.csv").touch()
    result.mesh.comm.barrier()
    with pytest.raises(enp.InputError, match=r"curve\.csv is not a result"):
        result.save(folder)


@pytest.mark.parametrize(
    ("key", "values", "message"),
    [
        ("boundaries.xmin.potental", [0], "potental: unknown key. Did you mean 'potential'"),
        ("boundaries.xmni.potential", [0], "Did you mean 'xmin'"),
        ("parameters.thick", [1], "no such parameter. Did you mean 'thickness'"),
        ("species.Ag.concentration", [10, 20], "concentration = 20: .*not electroneutral"),
        ("species.Ag.diffusivity", [1e-9, -1], "diffusivity = -1: .*must be positive"),
        ("boundaries.xmin.potential", ["1 cm"], "wrong dimension"),
        ("species.Ag", [1], "needs enp.Species"),
        ("temperature", [], "study.values: give at least one"),
        ("temperature", {"start": 280, "stop": 300}, "study.values.count: this key is required"),
    ],
)
def test_a_bad_sweep_is_refused_before_any_solve(key, values, message):
    with pytest.raises(enp.InputError, match=message):
        enp.load_case("film", study(key, values))


def test_a_parameter_does_not_undo_a_later_change():
    case = enp.load_case("film", study("parameters.thickness", [1e-5]))
    with pytest.raises(enp.InputError, match="in `mesh` that was replaced after loading"):
        enp.solve(dataclasses.replace(case, mesh=film().mesh))


@pytest.mark.parallel
def test_a_sweep_gives_each_warning_once():
    result = enp.solve(film(study=enp.Sweep("boundaries.xmin.potential", [-0.1, -1, -2])))
    assert [len(point.warnings) for point in result.points] == [0, 1, 1]
    (warning,) = result.warnings
    assert warning.startswith("At boundaries.xmin.potential = -1: The mesh does not resolve")
    assert result.electrodes["xmin"].current == pytest.approx(-FILM_LIMIT, rel=1e-4)
