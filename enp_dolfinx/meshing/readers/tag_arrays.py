"""Decides which of a file's arrays holds the tags of its facets, or of its cells."""

from collections.abc import Sequence

from ...errors import InputError, suggest

# What gmsh, meshio and the FEniCS tutorials call it.
_USUAL_NAMES = (
    "gmsh:physical",
    "name_to_read",
    "CellEntityIds",
    "cell_tags",
    "medit:ref",
    "nastran:ref",
    "su2:tag",
    "ugrid:ref",
    "avsucd:material",
    "netgen:index",
    "tetgen:ref",
)


def choose_tag_array(
    names: Sequence[str], requested: str | None, is_needed: bool = True, elements: str = "facets"
) -> str | None:
    """Which of the arrays with these `names` holds the tags, or None.

    It is the one that the case has `requested`, or else the first with a usual name. Failing that,
    and if an array `is_needed`, it is the only one that there is. `elements` is the word by which
    a refusal calls what the arrays are on.
    """
    if requested is not None and requested not in names:
        raise InputError(
            f"the {elements} have no array '{requested}'. {suggest(requested, names)}", "tags"
        )
    if requested:
        return requested
    for name in _USUAL_NAMES:
        if name in names:
            return name
    if not is_needed or not names:
        return None
    if len(set(names)) > 1:
        raise InputError(f"the {elements} have several arrays. {suggest('', names)}", "tags")
    return names[0]
