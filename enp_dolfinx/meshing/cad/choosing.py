"""Finds the solids of a CAD file that a case asks for, by their numbers and names."""

import re
from collections.abc import Mapping, Sequence

from ...errors import InputError, Mistakes, suggest
from ...model.meshes import ALL, MeshFile, Solids, region_solids
from ...values.text import spellings
from .solids import MAX_SOLIDS_IN_MESSAGE, RegionBySolid, Solid, listing, noun_for_solid

_INSTANCE_NUMBER = re.compile(r"(:\d+|<\d+>)$")  # as in Felt:2


def choose_solids(solids: Sequence[Solid], source: MeshFile) -> RegionBySolid:
    """The region of each solid that the case takes, by its number. None is free electrolyte.

    The case takes the solids in `source.solids`, and those of its regions. It need not list any if
    there is only one, or if its regions take them all.
    """
    region_by_solid = _assign_regions(solids, region_solids(source))
    if source.solids is not None:
        try:
            numbers = _selected_numbers(solids, source.solids)
        except InputError as error:
            raise InputError(f"{error.message}\n{_table_for_message(solids)}", "solids") from None
    elif len(solids) == 1 or len(region_by_solid) == len(solids):
        numbers = [solid.number for solid in solids]
    else:
        raise _missing_choice_error(solids, region_by_solid, source.file.name)
    return dict.fromkeys(numbers, None) | region_by_solid


def _missing_choice_error(
    solids: Sequence[Solid], region_by_solid: Mapping[int, str], file_name: str
) -> InputError:
    noun = noun_for_solid(solids[0].dimension)
    example = next(solid.number for solid in solids if solid.number not in region_by_solid)
    on_regions = "Those of the regions are taken in any case. " if region_by_solid else ""
    return InputError(
        f"{file_name} has {len(solids)} {noun}s. Say which of them hold electrolyte, by "
        f'number or by name: under [mesh], write solids = [{example}], say, or solids = "{ALL}". '
        f"{on_regions}`enp check {file_name}` draws them.\n{_table_for_message(solids)}",
        "solids",
    )


def _assign_regions(solids: Sequence[Solid], selections: Mapping[str, Solids]) -> dict[int, str]:
    """The region of each solid that is in one, by the solid's number. `selections` has the `solids`
    of each region, as the case gives them."""
    region_by_solid: dict[int, str] = {}
    mistakes = Mistakes()
    for region, selection in selections.items():
        try:
            numbers = _selected_numbers(solids, selection)
        except InputError as error:
            mistakes.add(f"in regions.{region}.solids, {error.message}")
            continue
        for number in numbers:
            first_region = region_by_solid.setdefault(number, region)
            if first_region != region:
                mistakes.add(
                    f"the regions '{first_region}' and '{region}' both take "
                    f"{solids[number - 1]}. Take it out of the `solids` of one of them."
                )
    if mistakes.collected_errors:
        raise InputError(f"{mistakes.as_error()}\n{_table_for_message(solids)}")
    return region_by_solid


def _selected_numbers(solids: Sequence[Solid], selection: Solids) -> list[int]:
    """The sorted numbers of the solids in a selection: "all", or a list of numbers and names."""
    if selection == ALL:
        return [solid.number for solid in solids]
    numbers = set()
    for number_or_name in selection:
        numbers.update(_numbers_meant_by(solids, number_or_name))
    return sorted(numbers)


def _numbers_meant_by(solids: Sequence[Solid], number_or_name: int | str) -> list[int]:
    """The numbers of the solids that one entry of a selection stands for, of which there must be
    some. A string of digits is a number, unless a solid has that name."""
    if isinstance(number_or_name, str):
        numbers = _numbers_with_name(solids, number_or_name)
        if numbers:
            return numbers
    numbers = [solid.number for solid in solids if str(solid.number) == str(number_or_name)]
    if numbers:
        return numbers

    noun = noun_for_solid(solids[0].dimension)
    if isinstance(number_or_name, int):
        raise InputError(f"there is no {noun} {number_or_name}: the last is {len(solids)}.")
    names = dict.fromkeys(name for solid in solids for name in solid.name.innermost)
    advice = suggest(str(number_or_name), names) if names else "The file has no names: use numbers."
    raise InputError(f"no {noun} is called '{number_or_name}'. {advice}")


def _numbers_with_name(solids: Sequence[Solid], name: str) -> list[int]:
    """The numbers of the solids that have this name, or lie on a path such as "left/Felt".

    A part's name takes each instance of it. An assembly's takes all that is in it, unless a part
    has the same name.
    """
    direct_names = [(*solid.name.innermost, solid.name.shown) for solid in solids]
    paths = [solid.name.path for solid in solids]
    unnumbered_paths = [tuple(_INSTANCE_NUMBER.sub("", step) for step in path) for path in paths]
    for names_by_solid in (direct_names, paths, unnumbered_paths):
        all_names = {candidate for names in names_by_solid for candidate in names}
        matches = set(spellings(name, all_names))
        if matches:
            return [
                solid.number
                for solid, names in zip(solids, names_by_solid, strict=True)
                if matches.intersection(names)
            ]
    steps = name.split("/")
    return [solid.number for solid in solids if _leads_through(solid.name.path, steps)]


def _leads_through(path: Sequence[str], steps: Sequence[str]) -> bool:
    """Whether the path has these steps in this order, with any others between them."""
    rest_of_path = iter(path)  # each search goes on after the name that the last one found
    return all(any(spellings(step, [name]) for name in rest_of_path) for step in steps)


def _table_for_message(solids: Sequence[Solid]) -> str:
    """The table of the solids after a line break, cut short if there are many."""
    table = f"\n{listing(solids[:MAX_SOLIDS_IN_MESSAGE])}"
    if len(solids) > MAX_SOLIDS_IN_MESSAGE:
        table += "\nand more, which `enp check` lists."
    return table
