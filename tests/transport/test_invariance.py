"""What a result must not depend on."""

import dataclasses
import functools

import pytest
from helpers import ACID_COPPER, MESHES, channel, film
from hypothesis import given, settings
from hypothesis import strategies as st

import enp_dolfinx as enp

GLYCEROL = enp.Species("glycerol", charge=0, diffusivity=1e-9, concentration=5)
SPECIES = [*ACID_COPPER, GLYCEROL]
METRES = {"m": 1, "cm": 1e-2, "mm": 1e-3, "um": 1e-6, "nm": 1e-9, "inch": 0.0254}


@functools.cache
def plain_film():
    return enp.solve(film(SPECIES))


@pytest.mark.slow  # most orders compile anew
@settings(max_examples=12)
@given(st.permutations(SPECIES), st.permutations("abc"))
def test_the_order_and_names_of_species_do_not_matter(species, letters):
    names = dict(zip(["SO4", "H", "glycerol"], letters, strict=True), Cu="Cu")
    result = enp.solve(film([dataclasses.replace(one, name=names[one.name]) for one in species]))
    expected = plain_film()
    assert result.electrodes["xmin"].current == pytest.approx(
        expected.electrodes["xmin"].current, rel=1e-8
    )
    for old, new in names.items():
        assert result.statistics[new] == pytest.approx(expected.statistics[old], rel=1e-8)


@settings(max_examples=12)
@given(st.sampled_from(list(METRES)), st.floats(1e-6, 1e-2))
@pytest.mark.thorough
def test_the_unit_of_length_does_not_matter(unit, thickness):
    def current(unit):
        parameters = {"thickness": thickness / METRES[unit]}
        electrode, reservoir = film().boundaries
        case = film(
            mesh=enp.MeshFile(MESHES / "film.geo", unit=unit, parameters=parameters),
            boundaries=[
                dataclasses.replace(electrode, name="electrode"),
                dataclasses.replace(reservoir, name="bulk"),
            ],
        )
        return enp.solve(case).electrodes["electrode"].current

    assert current(unit) == pytest.approx(current("um"), rel=1e-8)


@settings(max_examples=6)
@given(st.floats(-6, 3).map(lambda exponent: 10**exponent))
@pytest.mark.thorough
def test_similar_cells_of_any_size_carry_the_same_current(factor):
    """Lengths times s, with speeds and rate constants over s, leave the 2D current as it is."""

    def current(s):
        gap = 0.01 * s
        lengths = {"inlet_length": 5 * gap, "electrode_length": 2 * gap, "outlet_length": 5 * gap}
        case = channel(
            enp.ReactorMesh(gap=gap, cells=[12, 8], **lengths),
            flow=enp.Flow([f"6*{0.03 / s}*y*({gap} - y)/{gap}**2", 0]),
        )
        plating = dataclasses.replace(
            case.boundaries[2].reactions[0], exchange_current_density=30 / s
        )
        electrodes = [dataclasses.replace(e, reactions=[plating]) for e in case.boundaries[2:]]
        scaled = dataclasses.replace(case, boundaries=[*case.boundaries[:2], *electrodes])
        return enp.solve(scaled).electrodes["anode"].current

    assert current(factor) == pytest.approx(current(1), rel=1e-6)


@pytest.mark.thorough
def test_the_choice_of_eliminated_species_fades_with_refinement():
    barely_supported = [
        dataclasses.replace(one, concentration=c)
        for one, c in zip(ACID_COPPER, (10, 15, 10), strict=True)
    ]

    def spread(refine):
        currents = [
            enp.solve(
                film(
                    barely_supported,
                    mesh=enp.BoxMesh(size=[1e-4], cells=[4], refine=refine),
                    discretization=enp.Discretization(eliminated=one.name),
                )
            )
            .electrodes["xmin"]
            .current
            for one in barely_supported
        ]
        return (max(currents) - min(currents)) / abs(currents[0])

    coarse, medium, fine = map(spread, (0, 2, 4))
    assert coarse > 1e-7  # the choices do differ
    assert medium < coarse / 8 and fine < medium / 8  # second order would give 16
