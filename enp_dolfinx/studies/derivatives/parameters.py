"""What a case asks to have differentiated, and by what."""

from dataclasses import dataclass
from typing import NamedTuple

from ...cell.base import Cell
from ...errors import InputError, at_key
from ...model.case import Case, conductors_of
from ...model.meshes import ALL
from ...model.variants.numbers import default_derivative_keys, number_at, with_shifted_number
from ...model.variants.stirring import as_modelled
from ...values.keys import join_key
from ..estimation.held_outputs import flux_outputs
from ..preparation.preparation import mesh_inputs

_RELATIVE_STEP = 1e-5  # round-off in fast kinetics forbids less, and narrow features more


class ShiftedCase(NamedTuple):
    """A case, as it is modelled, in which one number has been moved by `shift`."""

    shift: float
    case: Case


class ShiftedCases(NamedTuple):
    """The cases on the two sides of a central difference. A number that is at its bound, such as a
    porosity of 1, has the case itself for one side, with a shift of 0."""

    below: ShiftedCase
    above: ShiftedCase


@dataclass(frozen=True)
class Parameter:
    """A number of a `case` with respect to which outputs are differentiated.

    Attributes:
        key: Where the case has the number.
        shifted_cases: The case with the number moved by the usual step to either side.
    """

    key: str
    value: float
    case: Case
    shifted_cases: ShiftedCases

    def shifted_by(self, relative_step: float) -> ShiftedCases:
        return _shifted_cases(self.case, self.key, self.value, relative_step)


def parameters_of(case: Case) -> list[Parameter]:
    """Return the parameters of the case's derivatives. If it asks for all, those that cannot be
    varied are left out."""
    if case.derivatives is None:
        return []
    if case.derivatives.parameters != ALL:
        with at_key("derivatives.parameters"):
            return [_parameter_at(case, key) for key in case.derivatives.parameters]
    parameters = []
    for key in default_derivative_keys(case):
        try:
            parameters.append(_parameter_at(case, key))
        except InputError:  # it moves the mesh, or cannot change alone
            continue
    return parameters


def differentiated_outputs(cell: Cell) -> list[str]:
    """Return the paths of the outputs to differentiate. Unless the case names some, they are each
    electrode's current or potential, whichever is not given, or else the fluxes."""
    case = cell.case
    assert case.derivatives is not None
    if case.derivatives.outputs:
        return list(case.derivatives.outputs)
    paths = []
    for conductor in conductors_of(case):
        response = "current" if conductor.current is None else "potential"
        paths.append(join_key("electrodes", conductor.name, response))
    if not paths:
        paths = flux_outputs(cell)
    if not paths:
        raise InputError(
            'the case has no electrode and no flux. Name one, such as "probes.tip.O2".'
        )
    return paths


def _parameter_at(case: Case, key: str) -> Parameter:
    value = number_at(case, key)
    shifted = _shifted_cases(case, key, value, _RELATIVE_STEP)
    if mesh_inputs(shifted.below.case) != mesh_inputs(shifted.above.case):
        raise InputError(f"'{key}' moves the mesh, or an edge that it follows. Sweep it instead.")
    return Parameter(key, value, case, shifted)


def _shifted_cases(case: Case, key: str, value: float, relative_step: float) -> ShiftedCases:
    """Return the case with the number at `key`, whose `value` this is, moved to either side. For a
    value of 0 the step is absolute."""
    step = relative_step * (abs(value) or 1)
    sides = []
    refusals = []
    for shift in (-step, step):
        try:
            sides.append(ShiftedCase(shift, as_modelled(with_shifted_number(case, key, shift))))
        except InputError as error:
            refusals.append(error)
            sides.append(ShiftedCase(0.0, as_modelled(case)))
    if len(refusals) == len(sides):
        raise InputError(f"'{key}' cannot be varied: {refusals[-1]}")
    below, above = sides
    return ShiftedCases(below, above)
