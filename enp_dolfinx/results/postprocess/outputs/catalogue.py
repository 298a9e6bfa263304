"""Finds an output by its path in a point of the summary.

The cell declares most outputs. Those that every field and every deposit has are added here.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from ....cell.base import Cell
from ....cell.quantities import Formula, Number, Quantity
from ....cell.readouts import Output
from ....errors import InputError, suggest
from ....flow.result import FlowResult
from ....values.keys import join_key, split_key
from ..acidity import PH, proton_of, protons_on_electrodes
from .point_readings import (
    EXTREMES,
    FieldExtreme,
    GrowthExtreme,
    MeanThickness,
    PointReading,
    ProbeReading,
    ThicknessExtreme,
)

_SECTIONS = ("electrodes", "outlets", "fluxes", "regions", "fields", "probes", PH, "flow")


class Catalogue:
    """Every output that a cell can have. `flow` gives the figures of its flow, if that is
    computed."""

    def __init__(self, cell: Cell, flow: Callable[[], FlowResult | None] | None) -> None:
        outputs = [output for output in cell.readouts.outputs.values() if output.is_defined()]
        outputs += [*_of_fields(cell), *_of_deposits(cell), *_of_acidity(cell)]
        if flow:
            outputs += _of_flow(flow)
        self._tree: dict[str, Any] = {}  # its leaves are quantities
        for output in sorted(outputs, key=_place_of_section):
            *branches, leaf = output.path
            branch = self._tree
            for name in branches:
                branch = branch.setdefault(name, {})
            branch[leaf] = output.quantity

    def quantity_at(self, path: str) -> Quantity:
        """The output at a dotted path. Refuses a path that names none."""
        branch: Any = self._tree
        names = split_key(path)
        for depth, name in enumerate(names):
            choices = branch if isinstance(branch, dict) else {}
            if name not in choices:
                within = f" in '{join_key(*names[:depth])}'" if depth else ""
                raise InputError(f"there is no output '{name}'{within}. {suggest(name, choices)}")
            branch = choices[name]
        if not isinstance(branch, Quantity):
            raise InputError(
                f"'{path}' is not a single number. Add one of its keys. {suggest('', branch)}"
            )
        return branch


def check_paths(cell: Cell, paths: Sequence[str], has_computed_flow: bool) -> None:
    """Refuse a path that names no output."""
    if paths:
        catalogue = Catalogue(cell, (lambda: None) if has_computed_flow else None)
        for path in paths:
            catalogue.quantity_at(path)


def _place_of_section(output: Output) -> int:
    section, *_ = output.path
    return _SECTIONS.index(section) if section in _SECTIONS else len(_SECTIONS)


def _of_fields(cell: Cell) -> Iterator[Output]:
    """The extremes of each field, and its value at each probe."""
    for name, field in cell.readouts.fields.items():
        if field.slopes() is None:
            continue
        for extreme in EXTREMES:
            yield Output(("fields", name, extreme), FieldExtreme(cell, field, extreme))
        for probe in cell.case.probes:
            yield Output(("probes", probe, name), ProbeReading(cell, field, probe))


def _of_deposits(cell: Cell) -> Iterator[Output]:
    for name, surface in cell.surfaces.items():
        if not surface.growth_rates:
            continue
        path = "electrodes", name
        for extreme in EXTREMES:
            yield Output((*path, "growth_rate", extreme), GrowthExtreme(cell, name, extreme))
        if cell.is_transient:
            yield Output((*path, "thickness", "mean"), MeanThickness(cell, name))
            for extreme in EXTREMES:
                yield Output((*path, "thickness", extreme), ThicknessExtreme(cell, name, extreme))


def _of_acidity(cell: Cell) -> Iterator[Output]:
    proton = proton_of(cell.case)
    if proton is None:
        return
    field = cell.readouts.fields[proton]
    yield Output((PH, "min"), Formula(_ph, FieldExtreme(cell, field, "max")))
    yield Output((PH, "max"), Formula(_ph, FieldExtreme(cell, field, "min")))
    for name, protons in protons_on_electrodes(cell).items():
        yield Output((PH, "electrodes", name), Formula(_ph, protons))
    for probe in cell.case.probes:
        yield Output((PH, "probes", probe), Formula(_ph, ProbeReading(cell, field, probe)))


def _ph(protons: Number) -> Number:
    """The pH at a concentration in mol/m³."""
    return 3 - np.log10(protons) if protons.real > 0 else math.nan


def _of_flow(flow: Callable[[], FlowResult | None]) -> list[Output]:
    def reading(figure: str) -> PointReading:
        return PointReading(lambda: float(getattr(flow(), figure)))

    return [Output(("flow", figure), reading(figure)) for figure in ("pressure_drop", "flow_rate")]
