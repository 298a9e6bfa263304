"""Reads an Abaqus input file, with its parts, sets and surfaces. meshio knows no surfaces, and
gives some sets the wrong elements."""

from collections import Counter
from pathlib import Path

from ....errors import InputError
from ..foreign import ForeignMesh
from ..truncation import refuse_spare_nodes
from .groups import mesh_with_groups
from .keywords import Keyword, read_keywords
from .model import ModelBuilder


def read_abaqus(path: Path) -> ForeignMesh:
    keywords = read_keywords(path)
    _refuse_unclosed_sections(path, keywords)
    builder = ModelBuilder()
    for keyword in keywords:
        try:
            builder.take(keyword)
        except InputError as error:
            raise InputError(f"{keyword.place}: {error.message}") from None
        except (ValueError, LookupError) as error:
            raise InputError(
                f"the data of *{keyword.name} at {keyword.place} are incomplete, or refer to "
                f"something that is not defined ({error!s:.100}). Export the file again."
            ) from None
    try:
        builder.finish()
        mesh = mesh_with_groups(builder.model, builder.group_names, builder.is_axisymmetric)
    except LookupError as error:
        raise InputError(
            f"{path.name} refers to a node, an element or a face that it does not define "
            f"({error!s:.100}). Export it again."
        ) from None
    may_be_cut_among_elements = keywords[-1].name == "element"
    if may_be_cut_among_elements:
        connectivities = (block.connectivity for block in mesh.cells)
        refuse_spare_nodes(path, len(mesh.points), connectivities, "add *Step as its last line")
    return mesh


def _refuse_unclosed_sections(path: Path, keywords: list[Keyword]) -> None:
    """Refuse a file as truncated if a part, an instance or the assembly has no end."""
    counts = Counter(keyword.name for keyword in keywords)
    for name in ("part", "instance", "assembly"):
        if counts[name] > counts[f"end{name}"]:
            raise InputError(
                f"{path.name} is truncated: a *{name.title()} has no *End {name.title()}. Copy or "
                "export it again."
            )
