"""The SI units of the numbers in a summary, some of which depend on the cell's dimension."""

from collections.abc import Mapping, Sequence
from typing import Any

from ...values.field_units import CONCENTRATION_UNIT
from ...values.units import CURRENTS

_FLUX_UNITS = {1: "mol/(m^2 s)", 2: "mol/(m s)", 3: "mol/s"}  # by the cell's dimension


def current_unit(summary: Mapping[str, Any]) -> str:
    return CURRENTS[_cell_dimension(summary)].si_unit


def flux_unit(summary: Mapping[str, Any]) -> str:
    return _FLUX_UNITS[_cell_dimension(summary)]


def flow_rate_unit(summary: Mapping[str, Any]) -> str:
    return f"m^{_cell_dimension(summary)}/s"


def field_unit(summary: Mapping[str, Any], field: str) -> str:
    return str(summary["field_units"].get(field, CONCENTRATION_UNIT))


def output_unit(summary: Mapping[str, Any], path: Sequence[str]) -> str:
    """Return the unit of the output at this path in a point, or "" for a pure number."""
    match path:
        case ["pH", *_] | ["electrodes", _, "shares" | "current_efficiency", *_]:
            return ""
        case ["outlets", _, "conversion", _] | ["flow", "reynolds"]:
            return ""
        case ["electrodes" | "regions", _, "current" | "reactions", *_]:
            return current_unit(summary)
        case ["electrodes", _, "thickness", _]:
            return "m"
        case ["electrodes", _, "growth_rate", _]:
            return "m/s"
        case ["fluxes", *_] | ["regions", _, "production" | "inflows", *_]:
            return flux_unit(summary)
        case ["flow", "pressure_drop"]:
            return "Pa"
        case ["flow", "flow_rate"] | ["outlets", _, "flow_rate"]:
            return flow_rate_unit(summary)
        case ["fields", field, _] | [*_, field]:
            return field_unit(summary, field)
    return ""


def _cell_dimension(summary: Mapping[str, Any]) -> int:
    """Return the dimension of the apparatus, of which an axisymmetric mesh is only a section."""
    mesh_dimension = int(summary["dimension"])
    is_axisymmetric = summary["case"]["mesh"].get("axisymmetric", False)
    return mesh_dimension + 1 if is_axisymmetric else mesh_dimension
