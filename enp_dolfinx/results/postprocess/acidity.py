"""The pH, from the concentration of protons: the model has no activity coefficients."""

import re
from collections.abc import Mapping
from typing import Any

import basix
import numpy as np
import numpy.typing as npt
from dolfinx import fem

from ...cell.base import Cell
from ...cell.quantities import Integral, Quantity
from ...meshing.arrays import Floats
from ...meshing.frame import global_bounding_box
from ...meshing.mapping import basis_values_at
from ...model.case import Case, electrodes_of, transported_of

PH = "pH"


def proton_of(case: Case) -> str | None:
    singly_charged = (species.name for species in transported_of(case) if species.charge == 1)
    return next((k for k in singly_charged if re.fullmatch(r"H([3₃]O)?(\^?\+|⁺|p|plus)?", k)), None)


def protons_on_electrodes(cell: Cell) -> dict[str, Quantity]:
    """The protons' mean concentration on each electrode. It is empty if the case has no protons."""
    proton = proton_of(cell.case)
    if proton is None:
        return {}
    concentration = cell.readouts.fields[proton].expression
    means = {}
    for name in cell.surfaces:
        ds = cell.geometry.ds(name)
        means[name] = Integral(concentration, ds) / Integral(1.0, ds)
    return {electrode.name: means[electrode.name] for electrode in electrodes_of(cell.case)}


def ph_of(concentration: npt.ArrayLike) -> Floats:
    """NaN where a mesh that is too coarse leaves no protons."""
    positive = np.where(np.greater(concentration, 0), concentration, np.nan)
    return np.asarray(3 - np.log10(positive))


def ph_field(protons: fem.Function) -> fem.Function:
    """Where the pH jumps within a cell, the nodes overshoot. The points at which the reactions
    hold do not, and so they set a floor."""
    space, field = protons.function_space, fem.Function(protons.function_space, name=PH)
    element, nodal = space.element.basix_element, protons.x.array[space.dofmap.list]
    points = basix.make_quadrature(element.cell_type, 2 * element.degree)[0]
    inside = nodal @ basis_values_at(element, points).T
    floor = np.where(inside > 0, inside, np.inf).min(axis=1, keepdims=True) / 3
    field.x.array[space.dofmap.list] = ph_of(np.maximum(nodal, np.where(floor < np.inf, floor, 0)))
    return field


def describe_ph(
    proton: str,
    protons: fem.Function,
    surfaces: Mapping[str, float],
    probes: Mapping[str, Mapping[str, float]],
) -> dict[str, Any]:
    """`surfaces` has the protons' mean concentration on each electrode."""
    nodal = ph_field(protons).x.array
    low, high = global_bounding_box(
        nodal[np.isfinite(nodal), None], protons.function_space.mesh.comm
    )
    return {
        "species": proton,
        "min": float(low[0]),
        "max": float(high[0]),
        "electrodes": {name: float(ph_of(value)) for name, value in surfaces.items()},
        "probes": {name: float(ph_of(values[proton])) for name, values in probes.items()},
    }
