"""What the pictures show."""

import numpy as np
import pytest
from helpers import channel, film

import enp_dolfinx as enp
from enp_dolfinx.results.report import pictures

pytestmark = pytest.mark.parallel


def test_a_picture_is_to_scale_and_a_thin_layer_has_a_close_up():
    """The layer fills a fiftieth of the gap, and must get a tenth of the close-up."""
    result = enp.solve(channel(enp.ReactorMesh(cells=[24, 24], grading=3e-3)))
    section = pictures.section(result, {"Cu": result.fields["Cu"]})
    whole, near = section.data, section.close_ups["cathode"]
    assert whole.extent == pytest.approx([0, 0.12, 0, 0.01], abs=1e-9)
    for raster in (whole, near):
        width, height = (along[1] - along[0] for along in raster.centres)
        assert width == pytest.approx(height, rel=0.02)
    depleted = [(raster.values[0] < 9).sum(axis=0).max() for raster in (whole, near)]
    assert depleted[0] < whole.values.shape[1] / 25 and depleted[1] > near.values.shape[1] / 10
    assert all(axes.get_aspect() == 1 for axes in result.plot_mesh().axes)


def test_a_section_has_the_values_of_a_linear_field():
    """In a binary film the concentration is linear in x."""
    box = enp.BoxMesh(size=[1e-4, 5e-5, 4e-5], cells=[6, 2, 2], cell_type="tetrahedron")
    result = enp.solve(film(potential=-0.005, degree=1, mesh=box, probes={}))
    raster = pictures.section(result, {"Cu": result.fields["Cu"]}).data
    low = result.statistics["Cu"]["min"]
    expected = low + (10 - low) * raster.centres[0] / 1e-4
    assert np.abs(raster.values[0] - expected).max() < 0.01 * (10 - low)


def test_a_notebook_gets_the_reports_pictures():
    result = enp.solve(channel(study=enp.Sweep("boundaries.anode.potential", [0.01, 0.02])))
    figures = [
        result.plot_fields(["Cu"]),
        result.plot_layers(),
        result.plot_electrode("anode"),
        result.plot_curve(),
        result.plot_convergence(),
        result.plot_mesh(),
    ]
    assert all(figure._repr_png_().startswith(b"\x89PNG") for figure in figures)
    drawn = figures[2].axes[0].lines[0].get_ydata()
    assert np.array_equal(drawn, result.profile("anode")["current_density"])
    with pytest.raises(enp.InputError, match="Did you mean 'Cu'"):
        result.plot_fields(["cu"])
