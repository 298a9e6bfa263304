"""Turns a `Point` into its entry in summary.json, and back."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any

from ...diagnostics import FAILURE, NOTE, WARNING, Diagnostic
from ...flow.result import FlowResult
from ..point import (
    NOT_MET,
    UNCHECKED,
    UNRESOLVED,
    ElectrodeResult,
    OutletResult,
    Point,
    RegionResult,
)


def summary_entry(point: Point) -> dict[str, Any]:
    """Return a point as plain containers. Some tables are left out if they are empty."""
    entry: dict[str, Any] = {
        "value": point.value,
        "converged": point.converged,
        "accuracy": point.accuracy,
        "electrodes": {
            name: dataclasses.asdict(electrode) | {"shares": electrode.shares}
            for name, electrode in point.electrodes.items()
        },
        "outlets": {name: dataclasses.asdict(outlet) for name, outlet in point.outlets.items()},
        "fluxes": point.fluxes,
    }
    if point.errors:
        entry["errors"] = point.errors
    if point.flux_errors:
        entry["flux_errors"] = point.flux_errors
    if point.regions:
        entry["regions"] = {
            name: dataclasses.asdict(region) for name, region in point.regions.items()
        }
    if point.derivatives:
        entry["derivatives"] = point.derivatives
        entry["sensitivities"] = point.sensitivities
    return entry | {
        "fields": point.statistics,
        "probes": point.probes,
        "balances": point.balances,
        "iterations": point.iterations,
        "inner_iterations": point.inner_iterations,
        "residuals": point.residuals,
        "flow": dataclasses.asdict(point.flow) if point.flow else None,
        "pH": point.ph,
        "conductivity": point.conductivity,
        "warnings": point.warnings,
        "diagnostics": list(map(dataclasses.asdict, point.diagnostics)),
    }


def point_from_entry(entry: Mapping[str, Any]) -> Point:
    """Read a point from its entry, which lacks some keys if an earlier release wrote it."""
    electrodes = entry["electrodes"]
    outlets = _with_nans(entry["outlets"])
    regions = entry.get("regions", {})
    return Point(
        value=entry["value"],
        converged=entry["converged"],
        electrodes={name: _read_electrode(stored) for name, stored in electrodes.items()},
        outlets={name: OutletResult(**stored) for name, stored in outlets.items()},
        statistics=_with_nans(entry["fields"]),
        probes=_with_nans(entry["probes"]),
        balances=_with_nans(entry["balances"]),
        iterations=_with_nans(entry["iterations"]),
        inner_iterations=_with_nans(entry["inner_iterations"]),
        residuals=tuple(map(_with_nans, entry["residuals"])),
        flow=FlowResult(**entry["flow"]) if entry.get("flow") else None,
        ph=_with_nans(entry["pH"]) if entry.get("pH") else None,
        conductivity=entry.get("conductivity"),
        diagnostics=stored_diagnostics(entry),
        accuracy=_read_accuracy(entry),
        fluxes=_with_nans(entry.get("fluxes", {})),
        errors=_with_nans(entry.get("errors", {})),
        flux_errors=_with_nans(entry.get("flux_errors", {})),
        derivatives=_with_nans(entry.get("derivatives", {})),
        sensitivities=_with_nans(entry.get("sensitivities", {})),
        regions={name: _read_region(stored) for name, stored in regions.items()},
    )


def stored_diagnostics(entry: Mapping[str, Any]) -> tuple[Diagnostic, ...]:
    """Read the diagnostics of a summary, or of one of its points.

    An entry that has only sentences gives them all the kind "stored". If such a point failed, its
    first warning is the reason.
    """
    if "diagnostics" in entry:
        return tuple(Diagnostic(**stored) for stored in entry["diagnostics"])
    sentences = [(NOTE, text) for text in entry.get("notes", ())]
    sentences += [(WARNING, text) for text in entry["warnings"]]
    is_point = "accuracy" in entry
    if is_point and (not entry["converged"] or entry["accuracy"] == NOT_MET):
        _, reason = sentences[0]
        sentences[0] = FAILURE, reason
    return tuple(Diagnostic("stored", severity, text, subject=text) for severity, text in sentences)


def _read_accuracy(entry: Mapping[str, Any]) -> str:
    """Return a point's verdict. An entry that states none has it in its warnings."""
    misses_layer = any("does not resolve the diffusion" in text for text in entry["warnings"])
    accuracy: str = entry.get("accuracy", UNRESOLVED if misses_layer else UNCHECKED)
    return accuracy


def _read_electrode(stored: Mapping[str, Any]) -> ElectrodeResult:
    deposit = {
        key: _with_nans(stored[key])
        for key in ("growth_rate", "thickness", "current_efficiency")
        if stored.get(key) is not None
    }
    return ElectrodeResult(
        potential=_with_nans(stored["potential"]),
        current=_with_nans(stored["current"]),
        area=_with_nans(stored["area"]),
        reactions=_with_nans(stored["reactions"]),
        current_error=stored.get("current_error"),
        potential_error=stored.get("potential_error"),
        **deposit,
    )


def _read_region(stored: dict[str, Any]) -> RegionResult:
    numbers = _with_nans(stored)
    numbers["current"] = stored["current"]  # here None means that the region reports none
    return RegionResult(**numbers)


def _with_nans(stored: Any) -> Any:
    """Return a copy with NaN for None, as strict JSON has null for a number that is not finite."""
    if isinstance(stored, dict):
        return {key: _with_nans(item) for key, item in stored.items()}
    return math.nan if stored is None else stored
