"""Joins the solids that a case has chosen, and takes the others out of gmsh's model."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from ...diagnostics import NOTE, WARNING, Diagnostic
from ...errors import InputError
from ..arrays import Gap
from ..generating.gmsh_models import gmsh
from . import shapes
from .contents import Contents
from .hairlines import Hairline, find_hairlines
from .shapes import Entity
from .solids import noun_for

_VOLUME_LOST = 1e-3  # joining that changes a solid's volume by more has failed


@dataclass(frozen=True)
class Joined:
    """`regions` has the tags of each one's entities. The `gaps` were too wide to close."""

    regions: dict[str, list[int]]
    gaps: list[Gap]
    diagnostics: list[Diagnostic]


def join(contents: Contents, choice: Mapping[int, str | None]) -> Joined:
    """`choice` has the region of each solid that is taken, by its number.

    All solids cut each other, also those that are left out. So each leaves its outline on the
    electrolyte as a face, and the faces have the same numbers whatever the choice is.
    """
    chosen = {contents.bodies[number - 1]: number for number in sorted(choice)}
    hairlines = list(find_hairlines(chosen, contents.bodies)) if len(chosen) > 1 else []
    pieces = _fragments(contents, choice)
    owners, diagnostics = _owners(contents, pieces, choice)
    everything = gmsh.model.getEntities(contents.bodies[0][0])
    still_open = [h for h in find_hairlines(owners, everything) if h.is_gap] if hairlines else []
    if closed := [hairline for hairline in hairlines if hairline.width <= contents.tolerance]:
        widest = max(closed, key=lambda hairline: hairline.width)
        text = f"{_described(widest, contents)} That is within the export's rounding, so they are "
        diagnostics.append(Diagnostic("hairline-closed", NOTE, text + "joined."))

    gmsh.model.occ.remove([piece for piece in everything if piece not in owners], recursive=True)
    regions: dict[str, list[int]] = {}
    for number, region in choice.items():
        whole = _reunited([piece for piece, owner in owners.items() if owner == number])
        if region is not None:
            regions.setdefault(region, []).extend(tag for _, tag in whole)
    gmsh.model.occ.synchronize()
    gaps = [
        Gap((h.faces[0][1], h.faces[1][1]), h.points * contents.scale, _described(h, contents))
        for h in still_open
    ]
    return Joined(regions, gaps, diagnostics)


def _reunited(pieces: list[Entity]) -> list[Entity]:
    """An overlap cuts a solid into pieces, and may leave one too thin to be meshed."""
    if len(pieces) < 2 or pieces[0][0] < 3:
        return pieces
    occ = gmsh.model.occ
    gmsh.option.setNumber("Geometry.OCCUnionUnify", 0)  # so that the faces stay as they are
    whole = occ.fuse(pieces[:1], pieces[1:], removeObject=False, removeTool=False)[0]
    occ.remove([piece for piece in pieces if piece not in whole], recursive=True)
    return list(whole)


def _fragments(contents: Contents, choice: Mapping[int, object]) -> dict[int, set[Entity]]:
    """By each solid's number, the pieces that it is made of. Solids share those that overlap."""
    if len(contents.bodies) == 1:
        return {1: set(contents.bodies)}
    gmsh.option.setNumber("Geometry.ToleranceBoolean", contents.tolerance)
    results = gmsh.model.occ.fragment(contents.bodies, [])[1]
    gmsh.model.occ.synchronize()
    pieces = {number: set(own) for number, own in enumerate(results, start=1)}
    for solid in (solid for solid in contents.solids if solid.number in choice):
        own = pieces[solid.number]
        drawn = solid.volume / contents.scale**solid.dimension
        area = shapes.mass_of({face for piece in own for face in shapes.sides_of(piece)})
        if abs(shapes.mass_of(own) - drawn) > _VOLUME_LOST * drawn + area * contents.tolerance:
            raise InputError(
                f"{noun_for(solid.dimension)} {solid} cannot be joined to its neighbours without "
                "changing it. Export only the parts that hold electrolyte, with faces that meet "
                "exactly.",
                "file",
            )
    return pieces


def _owners(
    contents: Contents, pieces: Mapping[int, set[Entity]], choice: Mapping[int, str | None]
) -> tuple[dict[Entity, int], list[Diagnostic]]:
    """For each piece that is taken, the number of the solid whose region it is in."""
    diagnostics = [
        _overlap(contents, pieces, choice, pair)
        for pair in itertools.combinations(pieces, 2)
        if pieces[pair[0]] & pieces[pair[1]] and choice.keys() & pair
    ]
    owners: dict[Entity, int] = {}
    for number in sorted(choice, key=lambda number: -len(pieces[number])):  # the innermost last
        owners |= dict.fromkeys(sorted(pieces[number]), number)
    return owners, diagnostics


def _overlap(
    contents: Contents,
    pieces: Mapping[int, set[Entity]],
    choice: Mapping[int, str | None],
    pair: Sequence[int],
) -> Diagnostic:
    """Says how an overlap is taken, or refuses it."""
    inner, outer = sorted(pair, key=lambda number: len(pieces[number]))
    first, second = (contents.solids[number - 1] for number in pair)
    shared = sorted(pieces[inner] & pieces[outer])
    volume = shapes.mass_of(shared) * contents.scale**first.dimension
    place = shapes.describe_place(shapes.boxes_of(shared)[0].mean(axis=0), contents.scale)
    found = (
        f"{noun_for(first.dimension)}s {first} and {second} overlap by {volume:.3g} "
        f"m^{first.dimension}, around {place}."
    )
    subject = f"{first.number} and {second.number}"
    subtract = "in the CAD program, subtract the one from the other."
    if left_out := set(pair) - choice.keys():
        text = f"The {found} That stays electrolyte, although {left_out.pop()} is left out."
        advice = f"If it should not, then {subtract}"
        return Diagnostic("solids-overlap", WARNING, text, advice, subject)
    if choice[inner] == choice[outer]:
        text = f"The {found} That counts once, as electrolyte."
        advice = f"If one of them is an obstacle, leave it out, and {subtract}"
        return Diagnostic("solids-overlap", WARNING, text, advice, subject)
    if pieces[inner] < pieces[outer]:
        text = f"The {found} As {inner} lies wholly within {outer}, it takes that place."
        return Diagnostic("solid-within-solid", NOTE, text, subject=subject)
    raise InputError(
        f"the {found} They are of different regions, and a place can be in only one. So {subtract}",
        "solids",
    )


def _described(hairline: Hairline, contents: Contents) -> str:
    first, second = (contents.solids[number - 1] for number in sorted(hairline.numbers))
    kind = "a gap" if hairline.is_gap else "an overlap"
    place = shapes.describe_place(hairline.points[0], contents.scale)
    return (
        f"The {noun_for(first.dimension)}s {first} and {second} have {kind} of "
        f"{hairline.width * contents.scale:.2g} m at {place}."
    )
