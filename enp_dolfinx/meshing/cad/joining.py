"""Joins the solids that a case has chosen, and takes the others out of gmsh's model.

Solids that overlap cut each other into "pieces". A piece in an overlap belongs to both.
"""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from ...diagnostics import NOTE, WARNING, Diagnostic
from ...errors import InputError
from ..arrays import Gap
from ..generating.gmsh_models import gmsh
from . import shapes
from .contents import CadContents
from .hairlines import Hairline, find_hairlines
from .shapes import Entity
from .solids import RegionBySolid, Solid, noun_for_solid

_PiecesBySolid = Mapping[int, set[Entity]]  # by the solid's number

_MAX_VOLUME_CHANGE = 1e-3  # joining that changes a solid's volume by a larger share has failed


@dataclass(frozen=True)
class JoinedSolids:
    """`regions` has the tags of each region's entities. The `gaps` were too wide to close."""

    regions: dict[str, list[int]]
    gaps: list[Gap]
    diagnostics: list[Diagnostic]


def join_solids(contents: CadContents, choice: RegionBySolid) -> JoinedSolids:
    """Make the chosen solids share the faces at which they touch, and remove the others.

    `choice` has the region of each solid that is taken, by its number.

    All solids cut each other, also those that are left out. So each leaves its outline on the
    electrolyte as a face, and the faces have the same numbers whatever the choice is.
    """
    chosen_bodies = {contents.body_numbered(number): number for number in sorted(choice)}
    drawn_hairlines = []
    if len(chosen_bodies) > 1:
        drawn_hairlines = list(find_hairlines(chosen_bodies, contents.bodies))

    pieces = _cut_into_pieces(contents, choice)
    diagnostics = _check_overlaps(contents, pieces, choice)
    diagnostics += _note_closed_hairlines(drawn_hairlines, contents)
    owners = _owners_of_pieces(pieces, choice)
    all_pieces = gmsh.model.getEntities(contents.solids[0].dimension)
    gaps = []
    if drawn_hairlines:
        remaining_hairlines = find_hairlines(owners, all_pieces)
        gaps = [_as_gap(hairline, contents) for hairline in remaining_hairlines if hairline.is_gap]

    gmsh.model.occ.remove([piece for piece in all_pieces if piece not in owners], recursive=True)
    regions: dict[str, list[int]] = {}
    for number, region in choice.items():
        bodies = _fuse_pieces([piece for piece, owner in owners.items() if owner == number])
        if region is not None:
            regions.setdefault(region, []).extend(tag for _, tag in bodies)
    gmsh.model.occ.synchronize()
    return JoinedSolids(regions, gaps, diagnostics)


def _cut_into_pieces(contents: CadContents, choice: RegionBySolid) -> _PiecesBySolid:
    """Have all solids cut each other. Returns the pieces that each is made of, by its number."""
    if len(contents.bodies) == 1:
        return {1: set(contents.bodies)}
    gmsh.option.setNumber("Geometry.ToleranceBoolean", contents.tolerance)
    _, pieces_of_bodies = gmsh.model.occ.fragment(contents.bodies, [])
    gmsh.model.occ.synchronize()
    pieces = {number: set(entities) for number, entities in enumerate(pieces_of_bodies, start=1)}
    for solid in contents.solids:
        if solid.number in choice:
            _refuse_changed_volume(solid, pieces[solid.number], contents)
    return pieces


def _refuse_changed_volume(solid: Solid, pieces: set[Entity], contents: CadContents) -> None:
    """Refuse a solid whose pieces do not add up to it. Its faces may move by the tolerance."""
    drawn_volume = solid.volume / contents.scale**solid.dimension
    faces = {face for piece in pieces for face in shapes.boundary_of(piece)}
    area = shapes.total_measure(faces)
    allowed_change = _MAX_VOLUME_CHANGE * drawn_volume + area * contents.tolerance
    if abs(shapes.total_measure(pieces) - drawn_volume) > allowed_change:
        raise InputError(
            f"{noun_for_solid(solid.dimension)} {solid} cannot be joined to its neighbours without "
            "changing it. Export only the parts that hold electrolyte, with faces that meet "
            "exactly.",
            "file",
        )


def _owners_of_pieces(pieces: _PiecesBySolid, choice: RegionBySolid) -> dict[Entity, int]:
    """Map each piece that is taken to the number of the solid whose region it is in."""
    # A solid within another has fewer pieces. It comes last, and so takes those that they share.
    outermost_first = sorted(choice, key=lambda number: -len(pieces[number]))
    owners = {}
    for number in outermost_first:
        for piece in sorted(pieces[number]):
            owners[piece] = number
    return owners


def _fuse_pieces(pieces: list[Entity]) -> list[Entity]:
    """Put a 3D solid together again. An overlap cuts it into pieces, and may leave one too thin to
    be meshed. Returns the entities that it then consists of."""
    if len(pieces) < 2 or shapes.entity_dimension(pieces[0]) < 3:
        return pieces
    occ = gmsh.model.occ
    gmsh.option.setNumber("Geometry.OCCUnionUnify", 0)  # so that the faces stay as they are
    fused, _ = occ.fuse(pieces[:1], pieces[1:], removeObject=False, removeTool=False)
    occ.remove([piece for piece in pieces if piece not in fused], recursive=True)
    return list(fused)


def _check_overlaps(
    contents: CadContents, pieces: _PiecesBySolid, choice: RegionBySolid
) -> list[Diagnostic]:
    """A diagnostic for each pair of solids that overlap, and of which at least one is chosen."""
    diagnostics = []
    for first, second in itertools.combinations(pieces, 2):
        is_either_chosen = first in choice or second in choice
        if is_either_chosen and pieces[first] & pieces[second]:
            diagnostics.append(_check_overlap(contents, pieces, choice, (first, second)))
    return diagnostics


def _check_overlap(
    contents: CadContents, pieces: _PiecesBySolid, choice: RegionBySolid, numbers: tuple[int, int]
) -> Diagnostic:
    """Say how the overlap of the two solids with these `numbers` is taken. It is refused if they
    are of different regions, and neither lies wholly within the other."""
    first, second = map(contents.solid_numbered, numbers)
    inner, outer = sorted(numbers, key=lambda number: len(pieces[number]))
    shared_pieces = sorted(pieces[inner] & pieces[outer])
    volume = shapes.total_measure(shared_pieces) * contents.scale**first.dimension
    place = shapes.describe_place(shapes.box_centre(shared_pieces[0]), contents.scale)
    overlap = (
        f"{noun_for_solid(first.dimension)}s {first} and {second} overlap by {volume:.3g} "
        f"m^{first.dimension}, around {place}."
    )
    subject = f"{first.number} and {second.number}"
    remedy = "in the CAD program, subtract the one from the other."

    left_out = [number for number in numbers if number not in choice]
    if left_out:
        message = f"The {overlap} That stays electrolyte, although {left_out[0]} is left out."
        advice = f"If it should not, then {remedy}"
        return Diagnostic("solids-overlap", WARNING, message, advice, subject)
    if choice[inner] == choice[outer]:
        message = f"The {overlap} That counts once, as electrolyte."
        advice = f"If one of them is an obstacle, leave it out, and {remedy}"
        return Diagnostic("solids-overlap", WARNING, message, advice, subject)
    if pieces[inner] < pieces[outer]:  # a proper subset
        message = f"The {overlap} As {inner} lies wholly within {outer}, it takes that place."
        return Diagnostic("solid-within-solid", NOTE, message, subject=subject)
    raise InputError(
        f"the {overlap} They are of different regions, and a place can be in only one. So {remedy}",
        "solids",
    )


def _note_closed_hairlines(
    hairlines: Sequence[Hairline], contents: CadContents
) -> list[Diagnostic]:
    """A note on the widest of the hairlines that are thin enough for joining to close them."""
    closed = [hairline for hairline in hairlines if hairline.width <= contents.tolerance]
    if not closed:
        return []
    widest = max(closed, key=lambda hairline: hairline.width)
    description = _describe_hairline(widest, contents)
    message = f"{description} That is within the export's rounding, so they are joined."
    return [Diagnostic("hairline-closed", NOTE, message)]


def _as_gap(hairline: Hairline, contents: CadContents) -> Gap:
    face, opposite = hairline.faces
    return Gap(
        (shapes.entity_tag(face), shapes.entity_tag(opposite)),
        hairline.points * contents.scale,
        _describe_hairline(hairline, contents),
    )


def _describe_hairline(hairline: Hairline, contents: CadContents) -> str:
    first, second = map(contents.solid_numbered, sorted(hairline.solid_numbers))
    gap_or_overlap = "a gap" if hairline.is_gap else "an overlap"
    place = shapes.describe_place(hairline.points[0], contents.scale)
    return (
        f"The {noun_for_solid(first.dimension)}s {first} and {second} have {gap_or_overlap} of "
        f"{hairline.width * contents.scale:.2g} m at {place}."
    )
