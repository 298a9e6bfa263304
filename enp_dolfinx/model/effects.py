"""Further physics that a case can switch on. CONTRIBUTING.md shows how to add one."""

from dataclasses import dataclass
from typing import ClassVar


@dataclass(frozen=True, kw_only=True)
class Effect:
    """The base of all effects. In a case file, each is the table [effects.NAME]."""

    name: ClassVar[str]


EFFECT_TYPES: dict[str, type[Effect]] = {}
