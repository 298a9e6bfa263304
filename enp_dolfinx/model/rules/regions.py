"""What must hold between a case's regions and the rest of it, whatever the mesh is."""

from collections.abc import Sequence

from ...errors import InputError, Mistakes, at_key
from ..boundaries import Boundary, Collector
from ..chemistry.species import Species
from ..regions import Membrane, Porous, Region, conducts
from .chemistry import check_names, check_neutral


def check_regions(
    regions: Sequence[Region],
    species: Sequence[Species],
    boundaries: Sequence[Boundary],
    is_stirred: bool,
    is_transient: bool,
    mistakes: Mistakes,
) -> None:
    for region in regions:
        with mistakes.collecting(f"regions.{region.name}"):
            _check_composition(region, species, is_stirred)
            if isinstance(region, Membrane):
                _check_membrane(region, species, is_stirred)
    solids = [region for region in regions if isinstance(region, Porous) and conducts(region)]
    is_active = any(solid.reactions or (is_transient and solid.capacitance) for solid in solids)
    for collector in (b for b in boundaries if isinstance(b, Collector) and not is_active):
        mistakes.add(
            "a collector needs a porous region with reactions, and there is none. Add one, or for "
            'a flat electrode, use type = "electrode".',
            f"boundaries.{collector.name}",
        )


def _check_composition(region: Region, species: Sequence[Species], is_stirred: bool) -> None:
    bulk = {one.name: one.concentration for one in species}
    check_names(region.concentrations, bulk, "concentrations")
    ions = [one for one in species if one.charge]
    if region.concentrations and is_stirred:
        raise InputError("a well-stirred bath has one composition. Remove this.", "concentrations")
    if region.concentrations and ions:
        with at_key("concentrations"):
            subject = "with bulk values for the rest, this composition"
            check_neutral(ions, bulk | dict(region.concentrations), subject)


def _check_membrane(membrane: Membrane, species: Sequence[Species], is_stirred: bool) -> None:
    if is_stirred:
        raise InputError(
            "a well-stirred bath has no ions to tell apart. Use the full model, or for the "
            'membrane\'s resistance alone, type = "porous".'
        )
    for key in ("diffusivities", "partition"):
        check_names(getattr(membrane, key), [one.name for one in species], key)
    charges = [
        one.charge
        for one in species
        if membrane.partition.get(one.name, 1)
        and membrane.concentrations.get(one.name, one.concentration)
    ]
    has_ions = any(one.charge for one in species)
    lacking = [membrane.fixed_charge] if membrane.fixed_charge else [1, -1] * has_ions
    for sign in (sign for sign in lacking if not any(z * sign < 0 for z in charges)):
        raise InputError(
            f"it needs {'an anion' if sign > 0 else 'a cation'} to be neutral and to conduct, and "
            "none can enter. Let one in through `partition`, or if the bulk has none, give the "
            "membrane's `concentrations`."
        )
