"""The pH, from the concentration of protons: the model has no activity coefficients."""

import re
from collections.abc import Mapping
from typing import Any

import basix
import numpy as np
import numpy.typing as npt
from dolfinx import fem
from mpi4py import MPI

from ...cell.base import Cell
from ...cell.quantities import Integral, Quantity
from ...meshing.arrays import Floats
from ...meshing.mapping import basis_values_at
from ...model.case import Case, electrodes_of, transported_species_of
from .fields import NodalFields

PH = "pH"

_PROTON_NAME = re.compile(r"H([3₃]O)?(\^?\+|⁺|p|plus)?")  # such as H, H+, Hplus or H₃O⁺
_LOG10_LITRES_PER_M3 = 3  # concentrations are in mol/m³, and the pH refers to mol/L
_MAX_NODAL_UNDERSHOOT = 3  # the factor by which a node may lie below all of its cell's points


def proton_of(case: Case) -> str | None:
    """Return the name of the transported species that is the proton, if there is one."""
    for species in transported_species_of(case):
        if species.charge == 1 and _PROTON_NAME.fullmatch(species.name):
            return species.name
    return None


def protons_on_electrodes(cell: Cell) -> dict[str, Quantity]:
    """Return the protons' mean concentration on each electrode. It is empty if the case has no
    protons."""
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
    """Return the pH at these concentrations of protons, in mol/m³. It is NaN where a mesh that is
    too coarse leaves no protons."""
    positive = np.where(np.greater(concentration, 0), concentration, np.nan)
    return np.asarray(_LOG10_LITRES_PER_M3 - np.log10(positive))


def ph_field(protons: fem.Function) -> fem.Function:
    """Return the pH at the nodes of the protons' concentration."""
    space = protons.function_space
    field = fem.Function(space, name=PH)
    field.x.array[space.dofmap.list] = _ph_by_cell(space, protons.x.array)
    return field


def _ph_by_cell(space: fem.FunctionSpace, protons: Floats) -> Floats:
    """Return the pH by cell and node, from the concentrations by node. Any axes before that stay.

    Where the pH jumps within a cell, the nodes overshoot. The quadrature points, at which the
    reactions hold, do not, and so they set a floor to each cell's concentration.
    """
    element = space.element.basix_element
    at_nodes = protons[..., space.dofmap.list]
    points, _ = basix.make_quadrature(element.cell_type, 2 * element.degree)
    at_points = at_nodes @ basis_values_at(element, points).T
    least_positive = np.where(at_points > 0, at_points, np.inf).min(axis=-1, keepdims=True)
    floor = np.where(least_positive < np.inf, least_positive / _MAX_NODAL_UNDERSHOOT, 0)
    return ph_of(np.maximum(at_nodes, floor))


def ph_range(space: fem.FunctionSpace, protons: Floats) -> list[tuple[float, float]]:
    """Return the least and the greatest pH of each row of nodal concentrations. Collective."""
    nodal_ph = _ph_by_cell(space, protons).reshape(len(protons), -1)
    least = np.fmin.reduce(nodal_ph, axis=1, initial=np.inf)
    greatest = np.fmax.reduce(nodal_ph, axis=1, initial=-np.inf)
    space.mesh.comm.Allreduce(MPI.IN_PLACE, least, MPI.MIN)
    space.mesh.comm.Allreduce(MPI.IN_PLACE, greatest, MPI.MAX)
    return list(zip(least.tolist(), greatest.tolist(), strict=True))


def describe_ph(
    proton: str,
    fields: NodalFields,
    surfaces: Mapping[str, float],
    probes: Mapping[str, Mapping[str, float]],
) -> dict[str, Any]:
    """Return the pH as a point reports it: its range, and its values on the electrodes and at the
    probes. Collective.

    Args:
        proton: The name of the species.
        surfaces: Its mean concentration on each electrode.
        probes: The value of each field at each probe.
    """
    [(lowest, highest)] = ph_range(fields.space, fields.values[[fields.names.index(proton)]])
    return {
        "species": proton,
        "min": lowest,
        "max": highest,
        "electrodes": {name: float(ph_of(value)) for name, value in surfaces.items()},
        "probes": {name: float(ph_of(values[proton])) for name, values in probes.items()},
    }
