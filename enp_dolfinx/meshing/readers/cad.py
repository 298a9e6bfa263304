"""Opens a STEP, IGES or BREP file in gmsh. It runs in a process of its own."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from ...diagnostics import NOTE, Diagnostic
from ...errors import InputError
from ...model.meshes import ALL, MeshFile
from ..cad.choosing import choose_solids
from ..cad.contents import CadContents, read_contents
from ..cad.joining import join_solids
from ..cad.solids import RegionBySolid, Solid, listing, noun_for_solid, solids_in_words
from ..generating.gmsh_models import Drawing, new_model


@contextmanager
def open_cad(source: MeshFile, scratch: Path) -> Iterator[Drawing]:
    """Yield gmsh with the solids that the case has chosen, joined where they touch. `scratch` is a
    folder for temporary files."""
    with new_model() as gmsh:
        contents = read_contents(source, scratch)
        choice = choose_solids(contents.solids, source)
        diagnostics = list(contents.diagnostics)
        diagnostics += _check_losses(contents, source)
        diagnostics += _note_choice(contents.solids, choice, source.file.name)
        joined = join_solids(contents, choice)
        diagnostics += joined.diagnostics
        if source.cell_size:
            gmsh.option.setNumber("Mesh.MeshSizeMax", source.cell_size / contents.scale)
        yield Drawing(gmsh, contents.scale, tuple(diagnostics), joined.regions, tuple(joined.gaps))


def _check_losses(contents: CadContents, source: MeshFile) -> list[Diagnostic]:
    """Refuse a file that has more than solids, unless the case lists the solids that it wants. Then
    the rest is left out, and the result is a note on it."""
    if not contents.losses:
        return []
    finding = f"{source.file.name} has more than its solids. {' '.join(contents.losses)}"
    if source.solids in (None, ALL):
        raise InputError(
            f"{finding} If that is electrolyte, export it as a solid. If it is a wall or an "
            "electrode inside the electrolyte, give it a thickness and subtract it. To leave it "
            "out, list the solids that you want: under [mesh], write solids = [1], say.\n\n"
            f"{listing(contents.solids)}",
            "file",
        )
    return [Diagnostic("surfaces-left-out", NOTE, f"{finding} Only the chosen solids are taken.")]


def _note_choice(
    solids: Sequence[Solid], choice: RegionBySolid, file_name: str
) -> list[Diagnostic]:
    """A note on which solids are in each region and which are left out, if there are several."""
    if len(solids) == 1:
        return []
    chosen = [solid for solid in solids if solid.number in choice]
    left_out = [solid for solid in solids if solid.number not in choice]
    sentences = [f"{file_name} has {len(solids)} {noun_for_solid(solids[0].dimension)}s."]
    for region in dict.fromkeys(choice.values()):
        title = f"Region {region}" if region else "Free electrolyte"
        members = [solid for solid in chosen if choice[solid.number] == region]
        sentences.append(f"{title}: {solids_in_words(members)}.")
    if left_out:
        sentences.append(f"Left out: {solids_in_words(left_out)}.")
    return [Diagnostic("solids", NOTE, " ".join(sentences))]
