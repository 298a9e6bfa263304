"""Describes a case's mesh as drawn to the grading, which knows only tags."""

from ...meshing.domain import UNLISTED, Domain
from ...meshing.grading.bases import RemeshableGeometry
from ...meshing.grading.features import BoundaryRoles
from ...meshing.grading.zones import in_every_zone
from ...meshing.tagging.boundaries import tags_by_key
from ...model.boundaries import Collector, Interface, Reservoir, Symmetry, Wall
from ...model.case import Case
from ...model.meshes import MeshFile
from ...physics.entry import outline
from ..messages import Messages
from ..preparation.mesh_source import source_of
from ..preparation.preparation import Preparation


def boundary_roles(case: Case, drawn: Domain) -> BoundaryRoles:
    """Sort the tags of the case's boundaries and regions by what grading does at them."""

    def tags_of(*boundary_types: type) -> list[int]:
        tags: list[int] = []
        for boundary in case.boundaries:
            if isinstance(boundary, boundary_types):
                tags.extend(in_every_zone(drawn.tags[boundary.name]))
        return tags

    symmetry_tags = tags_of(Symmetry)
    wall_tags = [tag for tag in tags_of(Wall) if tag not in symmetry_tags]
    return BoundaryRoles(
        electrodes=tags_of(Interface),
        held=tags_of(Interface, Reservoir, Collector),
        walls=[UNLISTED, *wall_tags],
        bare=[drawn.regions[name] for name in outline(case).regions_with_jumps],
    )


def remeshable_geometry(
    case: Case, preparation: Preparation, messages: Messages
) -> RemeshableGeometry | None:
    """Return the case's geometry if any mesh of it will do, and otherwise None. Collective.

    That is so if every border of the case is drawn in it: each of its faces then has one boundary's
    tag, and each of its kinds of cells one region's.
    """
    source = source_of(case)
    tagged = preparation.tagged
    placed = preparation.placed
    if placed.is_cut or not (tagged.find_faces and isinstance(source, MeshFile)):
        return None
    zoned = placed.zoned
    comm = placed.domain.mesh.comm
    tags_by_face = tags_by_key(tagged.find_faces(), zoned.facet_tags.values, comm)
    tags_by_kind = tags_by_key(tagged.cell_kinds(), zoned.cell_regions, comm)
    if any(len(tags) > 1 for tags in (*tags_by_face.values(), *tags_by_kind.values())):
        return None
    face_tags = {face: tag for face, (tag,) in tags_by_face.items()}
    kind_tags = {kind: tag for kind, (tag,) in tags_by_kind.items()}
    return RemeshableGeometry(source, zoned.frame, face_tags, kind_tags, messages.detail)
