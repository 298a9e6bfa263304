"""Evaluates all that a cell declares, for a point of the result."""

from collections.abc import Mapping
from typing import Any

from ....cell.base import Cell
from ....cell.quantities import (
    Number,
    PartialCurrent,
    Reading,
    TerminalPotential,
    Values,
    integrals_among,
)
from ....fem.integrals import Integrals
from ....problem.balances import BalanceReport
from ..acidity import protons_on_electrodes

Tree = dict[str, Any]  # its leaves are floats, and its keys are those of the outputs' paths


class AllOutputs:
    """Evaluates all outputs. One form integrates what the outputs and the checks of the mesh
    need."""

    def __init__(self, cell: Cell) -> None:
        self._cell = cell
        self._outputs = list(cell.readouts.outputs.values())
        self._protons = protons_on_electrodes(cell)
        quantities = [*(output.quantity for output in self._outputs), *self._protons.values()]
        needed = {reading for quantity in quantities for reading in quantity.readings()}
        needed |= {reading for check in cell.readouts.checks for reading in check.readings()}
        readings = sorted(needed, key=lambda reading: reading.serial)
        self._currents = [reading for reading in readings if isinstance(reading, PartialCurrent)]
        self._potentials = [r for r in readings if isinstance(r, TerminalPotential)]
        others = [reading for reading in readings if not isinstance(reading, PartialCurrent)]
        self._integrals = Integrals(cell.mesh, integrals_among(others), cell.compiler)

    def read(self, report: BalanceReport | None = None) -> Values:
        """The readings in the present state. The terminals' currents are taken from its `report`,
        and left out if there is none. Collective."""
        integrated: Mapping[Any, float] = self._integrals.evaluate()
        values: dict[Reading, Number] = dict(integrated)
        for potential in self._potentials:
            values[potential] = float(self._cell.terminals[potential.terminal].potential)
        if report:
            for current in self._currents:
                values[current] = report.currents[current.terminal, current.part]
        return values

    def tree(self, values: Values) -> Tree:
        """The value of every output, in nested tables."""
        tree: Tree = {}
        for output in self._outputs:
            *branches, leaf = output.path
            branch = tree
            for name in branches:
                branch = branch.setdefault(name, {})
            branch[leaf] = float(output.quantity.evaluate(values))
        return tree

    def protons(self, values: Values) -> dict[str, float]:
        """The mean concentration of protons on each electrode, if the case has any."""
        return {name: float(mean.evaluate(values)) for name, mean in self._protons.items()}
