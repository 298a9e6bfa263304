"""Meshes a geometry in this process, which is quicker than a run's way, and measures the mesh. A
well-stirred cell with ideal electrodes then has Ohm's law for its reference."""

import math
import tempfile
from pathlib import Path

import numpy as np

import enp_dolfinx as enp
from enp_dolfinx.meshing.arrays import FACE_TAG_OFFSET
from enp_dolfinx.meshing.readers.drawings import mesh_as_drawn
from enp_dolfinx.studies.preparation.mesh_source import source_of

CONDUCTIVITY = 10
METAL = enp.Reaction("metal", electrons=2, kinetics="nernst")


def electrode(name, potential, **place):
    return enp.Electrode(name, reactions=[METAL], potential=potential, **place)


def resistor(mesh, length=0.02, *others, **changes):
    """1 V between the ends, at x = 0 and at x = `length`."""
    ends = [
        electrode("cathode", 0, where=f"x <= {1e-6 * length}"),
        electrode("anode", 1, where=f"x >= {(1 - 1e-6) * length}"),
    ]
    electrolyte = enp.Electrolyte(model="well-stirred", conductivity=CONDUCTIVITY)
    usual = {"boundaries": [*ends, *others], "discretization": enp.Discretization(degree=1)}
    return enp.Case(mesh=mesh, electrolyte=electrolyte, **usual | changes)


def meshed(source, **solids_by_region):
    regions = [enp.Porous(name, porosity=0.5, solids=own) for name, own in solids_by_region.items()]
    source = source_of(resistor(source, regions=regions))
    with tempfile.TemporaryDirectory() as scratch:
        return mesh_as_drawn(source, source.metres_per_unit, Path(scratch), is_curved=False)


def volume(arrays, region=None):
    """In mm³, or in 2D mm², of straight simplices."""
    cells = arrays.cells
    if region:
        cells = cells[np.isin(arrays.cell_kinds, arrays.cell_groups[region])]
    edges = 1e3 * (arrays.nodes[cells[:, 1:]] - arrays.nodes[cells[:, :1]])
    spans = np.sqrt(np.abs(np.linalg.det(edges @ edges.transpose(0, 2, 1))))
    return spans.sum() / math.factorial(edges.shape[1])


def face_boxes(arrays):
    """By each face's number, the corners of the box around it, in mm."""
    found = {}
    for tag in np.unique(arrays.facet_tags[arrays.facet_tags > FACE_TAG_OFFSET]):
        corners = 1e3 * arrays.nodes[arrays.facet_vertices[arrays.facet_tags == tag]]
        found[tag - FACE_TAG_OFFSET] = np.round(
            [corners.min((0, 1)), corners.max((0, 1))], 6
        ).tolist()
    return found


def said(arrays):
    return {diagnostic.kind: str(diagnostic) for diagnostic in arrays.diagnostics}
