"""What results of release ffb9d39 and before left unsaid about their fields."""

from collections.abc import Iterable, Mapping

import numpy as np
from dolfinx import fem

from ....cell.fields import POTENTIAL
from ....values.field_units import CONCENTRATION_UNIT, VOLTS

_SOLID_POTENTIAL = "solid_potential"
_UNITS = {POTENTIAL: VOLTS, _SOLID_POTENTIAL: VOLTS, "reaction_current": "A/m^3"}


def released_units(fields: Iterable[str]) -> dict[str, str]:
    """Return the unit of each field of a summary that lists none."""
    return {name: _UNITS.get(name, CONCENTRATION_UNIT) for name in fields}


def released_unknowns(fields: Mapping[str, fem.Function]) -> int:
    """Return the number of unknowns of a checkpoint that states none. Collective.

    The potential took the place of one species.
    """
    space = fields[POTENTIAL].function_space
    nodes = space.dofmap.index_map
    species = [name for name in fields if name not in _UNITS]
    count = nodes.size_global * max(len(species), 1)
    if _SOLID_POTENTIAL in fields:
        owned = fields[_SOLID_POTENTIAL].x.array[: nodes.size_local]
        count += space.mesh.comm.allreduce(int(np.isfinite(owned).sum()))
    return int(count)
