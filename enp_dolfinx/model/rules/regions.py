"""What must hold between a case's regions and the rest of it, whatever the mesh is."""

from collections.abc import Sequence

from ...errors import InputError, Mistakes, at_key
from ..boundaries import Boundary, Collector
from ..chemistry.species import Species
from ..regions import Membrane, Porous, Region, conducts
from .chemistry import check_neutral, check_species_names


def check_regions(
    regions: Sequence[Region],
    species: Sequence[Species],
    boundaries: Sequence[Boundary],
    is_stirred: bool,
    is_transient: bool,
    mistakes: Mistakes,
) -> None:
    """Note each region that does not fit the species or the model, and each idle collector."""
    for region in regions:
        with mistakes.collecting(f"regions.{region.name}"):
            _check_composition(region, species, is_stirred)
            if isinstance(region, Membrane):
                _check_membrane(region, species, is_stirred)
    solids = [region for region in regions if isinstance(region, Porous) and conducts(region)]
    if any(solid.reactions or (is_transient and solid.capacitance) for solid in solids):
        return
    for boundary in boundaries:
        if isinstance(boundary, Collector):
            mistakes.add(
                "a collector needs a porous region with reactions, and there is none. Add one, or "
                'for a flat electrode, use type = "electrode".',
                f"boundaries.{boundary.name}",
            )


def _check_composition(region: Region, species: Sequence[Species], is_stirred: bool) -> None:
    """Refuse a region's own concentrations if they are charged, or the model cannot have them."""
    if not region.concentrations:
        return
    bulk = {solute.name: solute.concentration for solute in species}
    check_species_names(region.concentrations, bulk, "concentrations")
    if is_stirred:
        raise InputError("a well-stirred bath has one composition. Remove this.", "concentrations")
    ions = [solute for solute in species if solute.charge]
    if ions:
        with at_key("concentrations"):
            subject = "with bulk values for the rest, this composition"
            check_neutral(ions, bulk | dict(region.concentrations), subject)


def _check_membrane(membrane: Membrane, species: Sequence[Species], is_stirred: bool) -> None:
    if is_stirred:
        raise InputError(
            "a well-stirred bath has no ions to tell apart. Use the full model, or for the "
            'membrane\'s resistance alone, type = "porous".'
        )
    names = [solute.name for solute in species]
    check_species_names(membrane.diffusivities, names, "diffusivities")
    check_species_names(membrane.partition, names, "partition")
    _check_counter_ions(membrane, species)


def _check_counter_ions(membrane: Membrane, species: Sequence[Species]) -> None:
    """Refuse a membrane that no counter-ion can enter. An uncharged one needs both signs."""
    entering_charges = []
    for solute in species:
        is_admitted = membrane.partition.get(solute.name, 1) != 0
        is_present = membrane.concentrations.get(solute.name, solute.concentration) != 0
        if is_admitted and is_present:
            entering_charges.append(solute.charge)

    if membrane.fixed_charge:
        charges_to_balance = [membrane.fixed_charge]
    elif any(solute.charge for solute in species):
        charges_to_balance = [1, -1]
    else:
        return
    for charge in charges_to_balance:
        if not any(z * charge < 0 for z in entering_charges):
            counter_ion = "an anion" if charge > 0 else "a cation"
            raise InputError(
                f"it needs {counter_ion} to be neutral and to conduct, and "
                "none can enter. Let one in through `partition`, or if the bulk has none, give the "
                "membrane's `concentrations`."
            )
