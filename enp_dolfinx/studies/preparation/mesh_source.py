"""Reads the mesh that a case describes, and refuses one that is unlikely to be as it was meant."""

import numpy as np
from mpi4py import MPI

from ...errors import InputError, at_key
from ...meshing.arrays import CELLS_LEFT_OUT, SCALED, Floats, Gap
from ...meshing.loading import TaggedMesh, load_mesh
from ...model.boundaries import Boundary
from ...model.case import Case, estimates_errors
from ...model.meshes import MeshFile, MeshRequest, MeshSource
from ...model.settings import DEFAULT_TOLERANCE
from ...values.coercion import DefaultText
from ...values.conditions import Condition
from ...values.text import spellings
from ..messages import Messages
from .size import refuse_huge_generator

# In metres: a cell longer than the first, wider than the second, or shorter than the third.
_LONG, _WIDE, _SHORT = 5, 0.5, 1e-7


def source_of(case: Case) -> MeshSource:
    """All that the mesh as drawn depends on."""
    regions = {region.name: region.solids for region in case.regions if region.solids}
    if regions and not (isinstance(case.mesh, MeshFile) and case.mesh.is_cad):
        raise InputError(
            "only a CAD file has solids. Give the region a `where`, or the name of a group.",
            f"regions.{next(iter(regions))}.solids",
        )
    if not isinstance(case.mesh, MeshFile):
        return case.mesh
    tolerance = case.discretization.tolerance or DEFAULT_TOLERANCE
    return MeshRequest.of(case.mesh, regions, tolerance if estimates_errors(case) else None)


def read_mesh(
    case: Case, comm: MPI.Comm, messages: Messages, is_curved: bool = False
) -> TaggedMesh:
    """If it `is_curved`, the cells of a geometry follow its true surface."""
    refuse_huge_generator(case, comm)
    source = source_of(case)
    keep_lines = case.solver.preset in ("auto", "iterative")
    with at_key("mesh"):
        tagged = load_mesh(source, comm, keep_lines, is_curved, bool(case.regions), messages.detail)
        _refuse_gaps(case, tagged)
        _refuse_lost_electrolyte(case, tagged)
    return tagged


def check_extents(case: Case, extents: Floats, messages: Messages) -> None:
    """A unit that the case or the file states is trusted."""
    source = case.mesh
    if not isinstance(source, MeshFile) or source.uses_stated_unit:
        return
    if any(diagnostic.kind == SCALED for diagnostic in messages.diagnostics):
        return
    is_odd = not _SHORT <= extents.max() <= _LONG or extents.min() >= _WIDE
    if is_odd and isinstance(source.unit, DefaultText):
        size = "small" if extents.max() < _SHORT else "large"
        raise InputError(
            f"{source.file.name} states no unit. In metres it would measure "
            f"{describe_extents(extents)}, which is {size} for a cell. Give its unit: under "
            '[mesh], write unit = "mm", say, or unit = "m" if that size is right.',
            "mesh.unit",
        )


def describe_extents(extents: Floats) -> str:
    return " x ".join(f"{length:.4g}" for length in extents) + " m"


def _refuse_gaps(case: Case, tagged: TaggedMesh) -> None:
    """A gap is meant if the case names either of its sides."""
    for gap in tagged.gaps:
        if not any(_lies_on(boundary, gap) for boundary in case.boundaries):
            raise InputError(
                f"its inside is not joined. {gap.description} That would act as a wall. Close it "
                "in the CAD program. If a wall is meant, list it under [boundaries], with "
                f'type = "wall" and faces = {sorted(gap.faces)}.'
            )


def _lies_on(boundary: Boundary, gap: Gap) -> bool:
    if isinstance(boundary.where, Condition):
        return bool(boundary.where.holds(gap.points, np.abs(gap.points).max()).any())
    return bool(set(boundary.faces or ()) & set(gap.faces))


def _refuse_lost_electrolyte(case: Case, tagged: TaggedMesh) -> None:
    """Groups that only mark the regions do not say whether the other cells are electrolyte."""
    groups = tagged.cell_groups
    names = [name for region in case.regions for name in spellings(region.name, groups)]
    in_regions = {kind for name in names for kind in groups[name]}
    if not names or any(set(kinds) - in_regions for kinds in groups.values()):
        return
    for note in (each for each in tagged.diagnostics if each.kind == CELLS_LEFT_OUT):
        raise InputError(
            f"it has groups of cells only for the regions. {note} If they are not, delete them "
            "from the drawing."
        )
