"""Opens a STEP, IGES or BREP file in gmsh. It runs in a process of its own."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from ...diagnostics import NOTE, Diagnostic
from ...errors import InputError
from ...model.meshes import ALL, MeshFile
from ..cad.contents import Contents, read_contents
from ..cad.joining import join
from ..cad.solids import choose, in_words, listing, noun_for
from ..generating.gmsh_models import Drawing, new_model


@contextmanager
def opened_cad(source: MeshFile, scratch: Path) -> Iterator[Drawing]:
    """The model has the solids that the case has chosen, joined where they touch."""
    with new_model() as gmsh:
        contents = read_contents(source, scratch)
        choice = choose(contents.solids, source)
        said = [
            *contents.diagnostics,
            *_losses(contents, source),
            *_taken(contents, choice, source),
        ]
        joined = join(contents, choice)
        if source.cell_size:
            gmsh.option.setNumber("Mesh.MeshSizeMax", source.cell_size / contents.scale)
        diagnostics = (*said, *joined.diagnostics)
        yield Drawing(gmsh, contents.scale, diagnostics, joined.regions, tuple(joined.gaps))


def _losses(contents: Contents, source: MeshFile) -> list[Diagnostic]:
    """What is no solid is left out only if the case lists the solids that it wants."""
    if not contents.losses:
        return []
    found = f"{source.file.name} has more than its solids. {' '.join(contents.losses)}"
    if source.solids in (None, ALL):
        raise InputError(
            f"{found} If that is electrolyte, export it as a solid. If it is a wall or an "
            "electrode inside the electrolyte, give it a thickness and subtract it. To leave it "
            "out, list the solids that you want: under [mesh], write solids = [1], say.\n\n"
            f"{listing(contents.solids)}",
            "file",
        )
    return [Diagnostic("surfaces-left-out", NOTE, f"{found} Only the chosen solids are taken.")]


def _taken(
    contents: Contents, choice: Mapping[int, str | None], source: MeshFile
) -> list[Diagnostic]:
    solids = contents.solids
    if len(solids) == 1:
        return []
    sentences = [f"{source.file.name} has {len(solids)} {noun_for(solids[0].dimension)}s."]
    for region in dict.fromkeys(choice.values()):
        own = [solid for solid in solids if choice.get(solid.number, "") == region]
        sentences.append(
            f"{f'Region {region}' if region else 'Free electrolyte'}: {in_words(own)}."
        )
    if others := [solid for solid in solids if solid.number not in choice]:
        sentences.append(f"Left out: {in_words(others)}.")
    return [Diagnostic("solids", NOTE, " ".join(sentences))]
