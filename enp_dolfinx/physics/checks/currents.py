"""Refuses a given current whose unit does not fit the mesh's dimension."""

from ...errors import InputError
from ...meshing.domain import Domain
from ...model.case import Case, conductors_of
from ...values import units
from ...values.coercion import as_field
from ...values.schedules import numbers_in


def check_currents(case: Case, domain: Domain) -> None:
    unit = units.CURRENTS[domain.frame.cell_dimension]
    for conductor in conductors_of(case):
        if conductor.current is None:
            continue
        try:
            for current in (conductor.current, *numbers_in(conductor.current)):
                as_field(current, unit)
        except InputError as error:
            kind = "axisymmetric" if domain.frame.is_axisymmetric else f"{domain.dimension}D"
            message = f"the mesh is {kind}, so {error.message}"
            raise InputError(message, f"boundaries.{conductor.name}.current") from None
