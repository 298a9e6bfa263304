"""What a case asks to have differentiated, and by what."""

from dataclasses import dataclass

from ...cell.base import Cell
from ...errors import InputError, at_key
from ...model.case import Case, conductors_of
from ...model.meshes import ALL
from ...model.variants.numbers import moved, number_at, usual_keys
from ...model.variants.stirring import as_modelled
from ...values.keys import join_key
from ..estimation.held_outputs import flux_outputs
from ..preparation.preparation import mesh_inputs

STEP = 1e-5  # of a number. Round-off in fast kinetics forbids less, and narrow features more


@dataclass(frozen=True)
class Parameter:
    """A number of a `case`, and the case with that moved by `STEP` to either side. A number that is
    at its bound, such as a porosity of 1, has the case itself for one side."""

    key: str
    value: float
    case: Case
    sides: tuple[tuple[float, Case], ...]

    def sides_at(self, step: float) -> tuple[tuple[float, Case], ...]:
        return _sides(self.case, self.key, step * (abs(self.value) or 1))


def parameters_of(case: Case) -> list[Parameter]:
    if case.derivatives is None:
        return []
    if case.derivatives.parameters != ALL:
        with at_key("derivatives.parameters"):
            return [_parameter(case, key) for key in case.derivatives.parameters]
    found = []
    for key in usual_keys(case):
        try:
            found.append(_parameter(case, key))
        except InputError:  # it moves the mesh, or cannot change alone
            continue
    return found


def differentiated_outputs(cell: Cell) -> list[str]:
    case = cell.case
    assert case.derivatives is not None
    if case.derivatives.outputs:
        return list(case.derivatives.outputs)
    paths = [
        join_key("electrodes", own.name, "current" if own.current is None else "potential")
        for own in conductors_of(case)
    ]
    if paths := paths or flux_outputs(cell):
        return paths
    raise InputError('the case has no electrode and no flux. Name one, such as "probes.tip.O2".')


def _parameter(case: Case, key: str) -> Parameter:
    value = number_at(case, key)
    sides = _sides(case, key, STEP * (abs(value) or 1))
    if mesh_inputs(sides[0][1]) != mesh_inputs(sides[1][1]):
        raise InputError(f"'{key}' moves the mesh, or an edge that it follows. Sweep it instead.")
    return Parameter(key, value, case, sides)


def _sides(case: Case, key: str, step: float) -> tuple[tuple[float, Case], ...]:
    sides, refusals = [], []
    for shift in (-step, step):
        try:
            sides.append((shift, as_modelled(moved(case, key, shift))))
        except InputError as error:
            refusals.append(error)
            sides.append((0.0, as_modelled(case)))
    if len(refusals) == len(sides):
        raise InputError(f"'{key}' cannot be varied: {refusals[-1]}")
    return tuple(sides)
