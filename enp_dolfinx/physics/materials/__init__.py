"""What the regions of a cell are made of. Each type of region has a material, and may have a
term."""

from ...model.case import Case, zones_of
from ...model.regions import Compartment, Membrane, Porous, Region
from ..concepts.material import Material
from ..term import Term
from .membrane.material import MembraneMaterial
from .membrane.term import Membranes
from .porous.material import PorousMaterial
from .porous.term import PorousElectrodes
from .regions import Regions

_MATERIALS: dict[type[Region], type[Material]] = {
    Compartment: Material,
    Porous: PorousMaterial,
    Membrane: MembraneMaterial,
}
MATERIAL_TERMS: list[type[Term]] = [Regions, PorousElectrodes, Membranes]


def materials_of(case: Case) -> list[Material]:
    """The material of each zone, by its tag."""
    return [_material_type(zone)(case, zone, tag) for tag, zone in enumerate(zones_of(case))]


def _material_type(region: Region | None) -> type[Material]:
    if region is None:
        return Material
    return next(_MATERIALS[kind] for kind in type(region).__mro__ if kind in _MATERIALS)
