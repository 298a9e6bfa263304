"""What the pictures show."""

from types import SimpleNamespace

import numpy as np
import pytest
from helpers import channel, film
from matplotlib import colormaps

import enp_dolfinx as enp
from enp_dolfinx.results.postprocess.rasters import Raster, pixel_centres_in_box
from enp_dolfinx.results.postprocess.samples import Profile, Section
from enp_dolfinx.results.report import pictures, plots
from enp_dolfinx.results.report.drawing.curves import draw_curve, draw_history
from enp_dolfinx.results.report.drawing.electrodes import draw_profile
from enp_dolfinx.results.report.drawing.sensitivities import draw_sensitivities
from enp_dolfinx.results.report.drawing.surfaces import view_surface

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


def test_a_near_facet_hides_a_far_one_whose_middle_is_nearer():
    """The eye is above the floor, so a small tile just under it is hidden, even at its front."""
    square = np.array([[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0]], float)
    floor, tile, wall = square, 0.1 * square + [0.7, 0.2, -0.01], square[:, [2, 0, 1]]
    view = view_surface(np.array([floor, tile, wall]))
    assert set(np.unique(view.facets)) == {-1, 0, 2}
    assert np.abs(view.places[view.facets == 0][:, 2]).max() < 1e-9


@pytest.mark.parametrize(("corners", "count"), [(3, 12), (4, 70)], ids=["coarse", "fine"])
def test_the_map_of_a_curved_electrode_shows_a_field_that_is_linear_in_height(corners, count):
    angles, heights = np.meshgrid(np.linspace(0, 2 * np.pi, count), np.linspace(0, 3, count))
    grid = 1e-3 * np.dstack([np.cos(angles), np.sin(angles), heights])
    facets = np.stack([grid[:-1, :-1], grid[:-1, 1:], grid[1:, :-1], grid[1:, 1:]], axis=2)
    facets = facets.reshape(-1, 4, 3)[:, :corners]
    columns = dict(zip("xyz", facets.transpose(2, 0, 1), strict=True))
    columns |= {"area": np.ones(facets.shape[:2]), "current_density": facets[..., 2] / 3e-3}
    figure = draw_profile("tube", Profile(columns, facets))
    assert figure.png().startswith(b"\x89PNG")

    view = view_surface(1e3 * facets[:, [0, 1, 3, 2] if corners == 4 else [0, 1, 2]])
    is_plain = (view.facets >= 0) & ~view.is_line
    expected = colormaps["viridis"](view.places[is_plain][:, 2] / 3)
    drawn = figure.axes[0].images[0].get_array()[is_plain]
    assert is_plain.sum() > 10_000 and np.abs(drawn - expected).max() < 0.02


def test_a_constant_current_is_drawn_flat():
    electrodes = [{"disk": enp.ElectrodeResult(0.1 * k, 3.7 + 1e-9 * k, 1, {})} for k in (1, 2, 3)]
    points = [
        SimpleNamespace(converged=True, value=value, electrodes=table, regions={})
        for value, table in enumerate(electrodes)
    ]
    sweep = {"parameter": "flow.rotation"}
    for figure in (draw_curve(sweep, points, 1, True, {}), draw_history(points, 1, {})):
        assert np.ptp(figure.axes[0].get_ylim()) > 0.1


@pytest.fixture(scope="module")
def patch_result():
    """A neutral species enters a box through a small patch in one corner."""
    case = enp.Case(
        mesh=enp.BoxMesh(size=[1e-3, 1e-3, 1e-3], cells=[4, 4, 2]),
        species=[enp.Species("A", charge=0, diffusivity=1e-9, concentration=0)],
        boundaries=[
            enp.Permeable("patch", where="z<=0 and x<2.5e-4 and y<2.5e-4", fluxes={"A": 1e-5}),
            enp.Reservoir("zmax"),
        ],
        discretization=enp.Discretization(degree=1, tolerance="none"),
    )
    return enp.solve(case)


def test_a_potential_of_zero_is_drawn_only_on_request(patch_result):
    def titles(figure):
        return {panel.get_title() for panel in figure.axes} - {""}

    assert titles(patch_result.plot_fields()) == {"A (mol/m³)"}
    assert titles(patch_result.plot_fields(["potential"])) == {"Potential (V)"}


def test_sensitivities_name_their_point_and_noise_gets_no_long_bar():
    result = SimpleNamespace(_about={"study": {"parameter": "time"}}, value=2.0)
    figure = draw_sensitivities({"probes.p.A": {"U": 4e-5}}, pictures.point_title(result))
    assert figure.get_suptitle() == "At time = 2"
    assert figure.axes[0].get_xlim()[1] > 100 * 4e-5


def test_a_transient_with_no_electrode_draws_its_probes():
    common = {"converged": True, "electrodes": {}, "statistics": {"A": {"mean": 1.0}}}
    points = [SimpleNamespace(value=t, probes={"tip": {"A": 2.0 * t}}, **common) for t in (1, 2)]
    (line,) = draw_history(points, 1, {"A": "mol/m^3"}).axes[1].lines
    assert line.get_label() == "A at tip" and list(line.get_ydata()) == [2, 4]


def test_a_section_crosses_a_permeable_boundary(patch_result):
    place = pictures.section(patch_result, patch_result.fields).place
    axis, _, level, _ = place.split()
    assert axis in "xy" and float(level) < 2.5e-4


def test_the_map_of_a_thin_tube_states_its_width_in_place_of_ticks():
    centres = pixel_centres_in_box(np.array([-5e-4, 0]), np.array([5e-4, 2e-2]), (700, 330))
    blank = np.zeros((len(centres[1]), len(centres[0])))
    tube = Section({"A": "mol/m^3"}, ["x", "y"], Raster(centres, blank[None], blank))
    panel = plots.fields(tube).axes[0]
    assert not len(panel.get_xticks()) and panel.get_xlabel() == "x (mm)\n-0.5 to 0.5"
