"""Chooses the pictures of a result, and pairs what each samples with what draws it."""

import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

from dolfinx import fem

from ..io.folder import CURVE_PLOT, ELECTRODES, file_stem
from ..postprocess.samples import Section
from . import plots, sampling
from .painters import Draw

if TYPE_CHECKING:
    from ..result import Result


@dataclass(frozen=True)
class Picture:
    """A picture for the report.

    Attributes:
        section: The part of the report that shows it.
        caption: What it shows, or with no `png`, why it could not be drawn.
        png: The contents of its file.
        file: Where in the folder it is also kept on its own, if anywhere.
    """

    section: str
    caption: str
    png: bytes
    file: str | None = None


@dataclass(frozen=True)
class PicturePlan:
    """A `Picture` that is still to be made.

    `sample` is collective. It returns a function that draws the picture on rank 0, and that can be
    sent to another process.
    """

    section: str
    caption: str
    sample: Callable[[], Draw]
    file: str | None = None


def plans(result: "Result") -> list[PicturePlan]:
    """Return the plans of the report's pictures. Nothing is sampled yet."""
    is_1d = result.mesh.topology.dim == 1

    @functools.cache
    def shared_section() -> Section:
        return section(result, sampling.default_fields(result))

    def sample_fields() -> Draw:
        return partial(plots.fields, shared_section())

    def sample_mesh() -> Draw:
        return mesh_drawer(result, shared_section())

    def sample_layers() -> Draw:
        return partial(plots.layers, sampling.sample_normals(result))

    planned = [PicturePlan("fields", "The fields", sample_fields)]
    if not is_1d:
        planned.append(PicturePlan("mesh", "The boundaries and the mesh", sample_mesh))
    if result.electrodes:
        caption = "The fields on a line from the middle of each electrode"
        planned.append(PicturePlan("fields", caption, sample_layers))
    if result.converged and not is_1d:  # in 1D, an electrode is a point
        planned += [_electrode_plan(result, name) for name in surface_electrodes(result)]
    return planned + _plans_from_numbers(result)


def _electrode_plan(result: "Result", name: str) -> PicturePlan:
    def sample() -> Draw:
        profile: Any = result._solution.profile(name)  # None but on rank 0
        return partial(plots.electrode, electrode_title(result, name), profile)

    file = f"{ELECTRODES}/{file_stem(name)}{result._suffix}.png"
    return PicturePlan("electrodes", f"Along {name}", sample, file)


def _plans_from_numbers(result: "Result") -> list[PicturePlan]:
    """Return the plans of the pictures that need no fields, and so have nothing to sample."""
    planned = []
    if result._about["study"] and result.points[0].converged:
        draw_curve = partial(plots.curve, result._about, result.points, result._cell_dimension)
        planned.append(PicturePlan("curve", "The converged points", lambda: draw_curve, CURVE_PLOT))
    if result.sensitivities:
        caption = "What each output depends on most, and by how many per cent for each per cent"
        draw_bars = partial(plots.sensitivities, result.sensitivities, point_title(result))
        planned.append(PicturePlan("derivatives", caption, lambda: draw_bars))
    draw_residuals = partial(plots.convergence, result.points)
    planned.append(PicturePlan("convergence", "Newton's method", lambda: draw_residuals))
    return planned


def section(result: "Result", fields: Mapping[str, fem.Function]) -> Section:
    """Sample `fields` for a map, with close-ups of the electrodes' thin layers. Collective."""
    return sampling.sample_section(result, fields, surface_electrodes(result))


def mesh_drawer(result: "Result", mesh_section: Section) -> Draw:
    """Sample the boundaries of a 2D or 3D cell, and return what draws its mesh. Collective."""
    domain = result._solution.domain
    outline = sampling.outline_of(domain)
    names = sampling.boundary_names(domain, outline)
    outside = sampling.sample_outside(domain, outline)
    return partial(plots.mesh, outside, names, mesh_section)


def surface_electrodes(result: "Result") -> list[str]:
    """Return the electrodes that react on their surface, which a collector does not."""
    boundaries = result._about["case"]["boundaries"]
    return [
        name for name in result.electrodes if boundaries.get(name, {}).get("type") != "collector"
    ]


def electrode_title(result: "Result", name: str) -> str:
    title = f"{name} at {result.electrodes[name].potential:.6g} V"
    if study := result._about["study"]:
        title += f", {study['parameter']} = {result.value:g}"
    return title


def point_title(result: "Result") -> str:
    """Return a title that names the result's point of its study, or "" with no study."""
    study = result._about["study"]
    return f"At {study['parameter']} = {result.value:g}" if study else ""
