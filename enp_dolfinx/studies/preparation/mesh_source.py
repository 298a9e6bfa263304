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

# The extents that an electrochemical cell is likely to have, in metres. Its length is its largest
# extent, and its width is its smallest.
_MIN_PLAUSIBLE_LENGTH = 1e-7
_MAX_PLAUSIBLE_LENGTH = 5
_MAX_PLAUSIBLE_WIDTH = 0.5


def source_of(case: Case) -> MeshSource:
    """Return the case's mesh source, with all else that the mesh as drawn depends on."""
    solids_by_region = {region.name: region.solids for region in case.regions if region.solids}
    if solids_by_region and not (isinstance(case.mesh, MeshFile) and case.mesh.is_cad):
        raise InputError(
            "only a CAD file has solids. Give the region a `where`, or the name of a group.",
            f"regions.{next(iter(solids_by_region))}.solids",
        )
    if not isinstance(case.mesh, MeshFile):
        return case.mesh
    tolerance = None
    if estimates_errors(case):
        tolerance = case.discretization.tolerance or DEFAULT_TOLERANCE
    return MeshRequest.of(case.mesh, solids_by_region, tolerance)


def read_mesh(
    case: Case, comm: MPI.Comm, messages: Messages, is_curved: bool = False
) -> TaggedMesh:
    """Read or generate the case's mesh. If it `is_curved`, the cells of a geometry follow its true
    surface. Collective."""
    refuse_huge_generator(case, comm)
    source = source_of(case)
    keep_lines = case.solver.preset in ("auto", "iterative")
    has_regions = bool(case.regions)
    with at_key("mesh"):
        tagged = load_mesh(source, comm, keep_lines, is_curved, has_regions, messages.detail)
        _refuse_gaps(case, tagged)
        _refuse_lost_electrolyte(case, tagged)
    return tagged


def check_extents(case: Case, extents: Floats, messages: Messages) -> None:
    """Refuse a mesh file of no stated unit whose `extents`, in metres, are unlikely for a cell. A
    unit that the case or the file states is trusted."""
    source = case.mesh
    if not isinstance(source, MeshFile) or source.uses_stated_unit:
        return
    if any(diagnostic.kind == SCALED for diagnostic in messages.diagnostics):
        return
    length = extents.max()
    has_odd_length = not _MIN_PLAUSIBLE_LENGTH <= length <= _MAX_PLAUSIBLE_LENGTH
    has_odd_width = extents.min() >= _MAX_PLAUSIBLE_WIDTH
    if (has_odd_length or has_odd_width) and isinstance(source.unit, DefaultText):
        size = "small" if length < _MIN_PLAUSIBLE_LENGTH else "large"
        raise InputError(
            f"{source.file.name} states no unit. In metres it would measure "
            f"{describe_extents(extents)}, which is {size} for a cell. Give its unit: under "
            '[mesh], write unit = "mm", say, or unit = "m" if that size is right.',
            "mesh.unit",
        )


def describe_extents(extents: Floats) -> str:
    return " x ".join(f"{length:.4g}" for length in extents) + " m"


def _refuse_gaps(case: Case, tagged: TaggedMesh) -> None:
    """Refuse a gap inside the mesh, unless it is meant: the case names either of its sides."""
    for gap in tagged.gaps:
        if not any(_lies_on(boundary, gap) for boundary in case.boundaries):
            raise InputError(
                f"its inside is not joined. {gap.description} That would act as a wall. Close it "
                "in the CAD program. If a wall is meant, list it under [boundaries], with "
                f'type = "wall" and faces = {sorted(gap.faces)}.'
            )


def _lies_on(boundary: Boundary, gap: Gap) -> bool:
    if isinstance(boundary.where, Condition):
        length_scale = np.abs(gap.points).max()
        return bool(boundary.where.holds(gap.points, length_scale).any())
    return bool(set(boundary.faces or ()) & set(gap.faces))


def _refuse_lost_electrolyte(case: Case, tagged: TaggedMesh) -> None:
    """Refuse a mesh that has lost the cells outside its groups, if all its groups are regions.

    Groups that only mark the regions do not say whether the other cells are electrolyte.
    """
    groups = tagged.cell_groups
    region_groups = [name for region in case.regions for name in spellings(region.name, groups)]
    region_kinds = {kind for name in region_groups for kind in groups[name]}
    has_other_groups = any(set(kinds) - region_kinds for kinds in groups.values())
    if not region_groups or has_other_groups:
        return
    for note in tagged.diagnostics:
        if note.kind == CELLS_LEFT_OUT:
            raise InputError(
                f"it has groups of cells only for the regions. {note} If they are not, delete them "
                "from the drawing."
            )
