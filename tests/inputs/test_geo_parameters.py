"""A length in mesh.parameters reaches a .geo file in that file's unit."""

import dataclasses

import numpy as np
import pytest
from drawn import meshed
from helpers import write

import enp_dolfinx as enp
from enp_dolfinx.casefile.reader import read_case
from enp_dolfinx.casefile.writer import describe_case
from enp_dolfinx.model.variants.editing import swept_case

LINE = "DefineConstant[ d = 1 ]; Point(1) = {0, 0, 0}; Point(2) = {d, 0, 0}; Line(1) = {1, 2};"


def case_with(value, **changes):
    mesh = {"mesh": {"file": "a.geo", "unit": "mm", "parameters": {"d": value}}}
    return enp.load_case("film", mesh | {"parameters.gap": "25 um"} | changes)


@pytest.mark.parametrize(
    ("value", "expected"),
    [("25 um", 0.025), (25, 25), ("gap", 0.025), ("gap/2", 0.0125), ("gap*1000", 0.025)],
)
def test_a_length_is_converted_once_also_when_it_is_stored(tmp_path, value, expected):
    case = case_with(value)
    for each in (case, read_case(describe_case(case), tmp_path)):
        assert dataclasses.replace(each.mesh, refine=1).parameters["d"] == pytest.approx(expected)


def test_a_multiple_that_may_be_converted_already_is_refused():
    with pytest.raises(enp.InputError, match="may be a length, or a number"):
        case_with("500*gap")
    settled = case_with("500*gap/one", **{"parameters.one": "1 mm"})
    assert settled.mesh.parameters["d"] == pytest.approx(12.5)


@pytest.mark.parametrize("key", ["mesh.parameters.d", "parameters.gap"])
@pytest.mark.parametrize(
    "values", [["25 um", "75 um", "125 um"], {"start": "25 um", "stop": "125 um", "count": 3}]
)
def test_each_point_of_a_sweep_is_converted(key, values):
    case = case_with("gap", study={"type": "sweep", "parameter": key, "values": values})
    passed = [swept_case(case, value).mesh.parameters["d"] for value in case.study.values]
    assert passed == pytest.approx([0.025, 0.075, 0.125])


def test_the_mesh_has_that_length(tmp_path):
    source = enp.MeshFile(write(tmp_path / "a.geo", LINE), unit="mm", parameters={"d": "25 um"})
    for each in (source, dataclasses.replace(source, unit="cm")):
        assert np.ptp(meshed(each).nodes) == pytest.approx(25e-6)
    scaled = write(tmp_path / "b.geo", f"{LINE} Mesh.ScalingFactor = 0.001;")
    assert np.ptp(meshed(dataclasses.replace(source, file=scaled)).nodes) == pytest.approx(25e-6)
    with pytest.raises(enp.InputError, match=r"give the unit that b\.geo is drawn in"):
        meshed(enp.MeshFile(scaled, parameters={"d": "25 um"}))
