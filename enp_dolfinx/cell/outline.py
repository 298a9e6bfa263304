"""What is known of a cell's equations before they are written."""

from collections.abc import Mapping
from dataclasses import dataclass


@dataclass(frozen=True)
class Outline:
    """What follows from the case alone, with no mesh.

    Attributes:
        fields: The number of unknown fields.
        coupled_fields: How many of them have to be solved for together.
        bulk_reactant_count: How many species take part in bulk reactions.
        has_volume_electrodes: Whether electrode reactions can run throughout a region.
        regions_with_jumps: The names of the regions at whose faces the fields jump.
    """

    fields: int
    coupled_fields: int
    bulk_reactant_count: int
    has_volume_electrodes: bool
    regions_with_jumps: tuple[str, ...]


@dataclass(frozen=True)
class Measures:
    """The sizes of a cell, and the means of what its case gives, in SI units.

    Attributes:
        areas: By boundary.
        volumes: By the tag of each zone.
    """

    areas: Mapping[str, float]
    volumes: tuple[float, ...]
    speed: float
    diffusivities: Mapping[str, float]
