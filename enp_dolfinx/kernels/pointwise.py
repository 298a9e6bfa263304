"""Writes the C that evaluates the residual, and the Jacobian's coefficients, at one point.

An integrand is linear in the slots of the test function: its value and its reference derivatives.
What multiplies each slot is a flux. The derivatives of the fluxes by the slots of an unknown are
the coefficients of a block of the Jacobian.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import ufl
from dolfinx import fem
from ufl.algorithms import expand_derivatives

from .integrands import NEIGHBOUR, THIS_CELL, VALUE_SLOT, FieldSlot, TestSlot, Translator
from .scalars import (
    ZERO,
    Gradient,
    Scalar,
    UnsupportedError,
    as_c,
    distinct_up_to_sign,
    total,
    variable,
)

Block = tuple[int, int]  # the number of an equation, its row, and of an unknown, its column
_Fluxes = dict[TestSlot, Scalar]  # what multiplies each slot of one equation's test function


@dataclass(frozen=True)
class Pattern:
    """Tells where a block's coefficients are among the numbers that are stored for one point.

    Each entry is a signed index: k for the k-th stored number, counted from 1, -k for its negative,
    and 0 for a coefficient that is zero.

    Attributes:
        cell: At a point in a cell, the matrix that has a row for each slot of the test function
            and a column for each slot of the trial function, row by row.
        facet: The same matrix at a point on a side, with both functions in the same cell.
        neighbour: At a point on a side, the coefficient of the trial function's value in the
            neighbour, for each derivative of the test function.
    """

    cell: tuple[int, ...]
    facet: tuple[int, ...]
    neighbour: tuple[int, ...]

    @property
    def per_cell_point(self) -> int:
        """The count of stored numbers at a point in a cell."""
        return max(self.cell)

    @property
    def per_facet_point(self) -> int:
        """The count of stored numbers at a point on a side."""
        return max(self.facet + self.neighbour)


class QuadratureDegrees(NamedTuple):
    """The degrees of all the quadrature rules in a residual, in rising order."""

    cell: list[int]
    interior_facet: list[int]


class _BlockCoefficients(NamedTuple):
    """The coefficients that one block stores at a point, and the `pattern` that indexes them."""

    pattern: Pattern
    in_cell: list[Scalar]
    on_facet: list[Scalar]


class PointwiseCode:
    """The C for a residual's integrands over cells and interior facets, and what that C reads.

    `residual` has a form for each of the `unknowns`. The `auxiliary_fields` are read as the
    unknowns are, but nothing is differentiated by them.

    Attributes:
        source: The C functions `cell_residual`, `facet_residual`, `cell_coefficients` and
            `facet_coefficients`, which evaluate.c calls.
        patterns: The Pattern of each block that is not zero, in the order in which the C has them.
        constants: The numbers that the C reads from its array `constants`.
        presampled: The UFL expressions whose values at every point the C needs.
    """

    def __init__(
        self,
        residual: Sequence[ufl.Form],
        unknowns: Sequence[fem.Function],
        auxiliary_fields: Sequence[fem.Function],
    ) -> None:
        degrees = quadrature_degrees(residual)
        self.unknown_count = len(unknowns)
        self.auxiliary_count = len(auxiliary_fields)
        self._translate = Translator([*unknowns, *auxiliary_fields])
        self._slots = range(1 + self._translate.dimension)
        self._differentiate_by_test = _gradient_by_test_slots(self._slots)
        self._differentiate_by_unknowns = _gradient_by_field_slots(len(unknowns), self._slots)

        cell_map = self._translate.cell_maps[THIS_CELL]
        cell_fluxes = [
            self._fluxes(form, "cell", degrees.cell, cell_map.volume_factor) for form in residual
        ]
        facet_fluxes = [
            self._fluxes(form, "interior_facet", degrees.interior_facet, cell_map.area_factor)
            for form in residual
        ]
        for fluxes in facet_fluxes:
            self._check_facet_fluxes(fluxes)

        blocks: dict[Block, _BlockCoefficients] = {}
        for row, column in itertools.product(range(len(unknowns)), repeat=2):
            coefficients = self._block_coefficients(cell_fluxes[row], facet_fluxes[row], column)
            if coefficients.in_cell or coefficients.on_facet:
                blocks[row, column] = coefficients

        self.patterns = {block: coefficients.pattern for block, coefficients in blocks.items()}
        self.constants = self._translate.constants
        self.presampled = self._translate.presampled
        in_cell = [coefficients.in_cell for coefficients in blocks.values()]
        on_facet = [coefficients.on_facet for coefficients in blocks.values()]
        self.source = (
            _residual_function("cell_residual", cell_fluxes, self._slots)
            + _residual_function("facet_residual", facet_fluxes, self._slots)
            + _coefficient_function("cell_coefficients", in_cell)
            + _coefficient_function("facet_coefficients", on_facet)
        )

    def _fluxes(
        self, form: ufl.Form, integral_type: str, degrees: Sequence[int], size_factor: Scalar
    ) -> _Fluxes:
        """Return what multiplies each slot of the test function, in the integrals of one type.

        A point has a weight in the quadrature rule of each of the `degrees`. `size_factor` takes a
        weight from the reference cell to the mesh.
        """
        integrals = form.integrals_by_type(integral_type)
        fluxes: _Fluxes = {}
        for rule, degree in enumerate(degrees):
            integrand = total(
                self._translate(expand_derivatives(integral.integrand()))
                for integral in integrals
                if _quadrature_degree(integral) == degree
            )
            weight = variable(f"broadcast(weights[{rule}])") * size_factor
            for test_slot, flux in self._differentiate_by_test(integrand).items():
                fluxes[test_slot] = fluxes.get(test_slot, ZERO) + flux * weight
        return fluxes

    def _check_facet_fluxes(self, fluxes: _Fluxes) -> None:
        """Refuse a scheme for which neighbours must exchange more than a value and a flux."""
        out_of_this_cell = _flux_of(fluxes, VALUE_SLOT)
        out_of_neighbour = _flux_of(fluxes, VALUE_SLOT, NEIGHBOUR)
        imbalance = out_of_this_cell + out_of_neighbour
        if imbalance:
            raise UnsupportedError("a flux between cells that is not conservative")
        for derivative_slot in self._slots[1:]:
            coefficients = self._differentiate_by_unknowns(_flux_of(fluxes, derivative_slot))
            if any(trial.slot != VALUE_SLOT for trial in coefficients):
                raise UnsupportedError("a product of two gradients on a facet")

    def _block_coefficients(
        self, cell_fluxes: _Fluxes, facet_fluxes: _Fluxes, column: int
    ) -> _BlockCoefficients:
        """Differentiate one equation's fluxes by the unknown `column`, and keep what differs."""
        in_cell, cell_indices = distinct_up_to_sign(self._coefficient_matrix(cell_fluxes, column))

        neighbour_value = FieldSlot(NEIGHBOUR, column, VALUE_SLOT)
        of_neighbour = [
            self._coefficient(facet_fluxes, derivative_slot, neighbour_value)
            for derivative_slot in self._slots[1:]
        ]
        facet_matrix = self._coefficient_matrix(facet_fluxes, column)
        on_facet, facet_indices = distinct_up_to_sign([*facet_matrix, *of_neighbour])

        pattern = Pattern(
            cell=tuple(cell_indices),
            facet=tuple(facet_indices[: len(facet_matrix)]),
            neighbour=tuple(facet_indices[len(facet_matrix) :]),
        )
        return _BlockCoefficients(pattern, in_cell, on_facet)

    def _coefficient_matrix(self, fluxes: _Fluxes, column: int) -> list[Scalar]:
        """Differentiate each flux by each slot of the unknown `column` in this cell, row by row."""
        return [
            self._coefficient(fluxes, test_slot, FieldSlot(THIS_CELL, column, trial_slot))
            for test_slot in self._slots
            for trial_slot in self._slots
        ]

    def _coefficient(self, fluxes: _Fluxes, test_slot: int, trial: FieldSlot) -> Scalar:
        """Differentiate the flux of one of this cell's test slots by one slot of an unknown."""
        return self._differentiate_by_unknowns(_flux_of(fluxes, test_slot)).get(trial, ZERO)


def _flux_of(fluxes: _Fluxes, slot: int, restriction: str = THIS_CELL) -> Scalar:
    return fluxes.get(TestSlot(restriction, slot), ZERO)


def _gradient_by_test_slots(slots: range) -> Gradient[TestSlot]:
    combinations = itertools.product((THIS_CELL, NEIGHBOUR), slots)
    keys = [TestSlot(restriction, slot) for restriction, slot in combinations]
    return Gradient({key: key.as_scalar() for key in keys})


def _gradient_by_field_slots(field_count: int, slots: range) -> Gradient[FieldSlot]:
    combinations = itertools.product((THIS_CELL, NEIGHBOUR), range(field_count), slots)
    keys = [FieldSlot(restriction, field, slot) for restriction, field, slot in combinations]
    return Gradient({key: key.as_scalar() for key in keys})


def _residual_function(name: str, fluxes_by_row: Sequence[_Fluxes], slots: range) -> str:
    """Write a C function that puts each equation's fluxes at the point q in out[row][slot][q]."""
    assignments = {
        f"out[{row}][{slot}][q]": _flux_of(fluxes, slot)
        for row, fluxes in enumerate(fluxes_by_row)
        for slot in slots
    }
    body = as_c(assignments)
    return f"INLINE void {name}(POINTWISE_INPUTS, Slots *out) {{\n{body}}}\n"


def _coefficient_function(name: str, coefficients_by_block: Sequence[Sequence[Scalar]]) -> str:
    """Write a C function that stores each block's coefficients at the point q in out[block]."""
    assignments = {
        f"out[{block}][q * {len(coefficients)} + {i}]": coefficient
        for block, coefficients in enumerate(coefficients_by_block)
        for i, coefficient in enumerate(coefficients)
    }
    body = as_c(assignments, conversion="to_stored")
    return f"INLINE void {name}(POINTWISE_INPUTS, stored_vec *const *out) {{\n{body}}}\n"


def quadrature_degrees(residual: Sequence[ufl.Form]) -> QuadratureDegrees:
    """Collect the degrees of the quadrature rules, and refuse what the kernels cannot integrate."""
    for form in residual:
        _check_measures(form)

    def degrees_of(integral_type: str) -> list[int]:
        degrees = {
            _quadrature_degree(integral)
            for form in residual
            for integral in form.integrals_by_type(integral_type)
        }
        return sorted(degrees)

    return QuadratureDegrees(degrees_of("cell"), degrees_of("interior_facet"))


def _check_measures(form: ufl.Form) -> None:
    """Refuse an integral over a subdomain, as the kernels visit every cell and interior facet."""
    for integral in form.integrals():
        integral_type = integral.integral_type()
        if integral_type == "exterior_facet":
            continue  # FFCx takes these
        is_everywhere = integral.subdomain_id() == "everywhere"
        if integral_type not in ("cell", "interior_facet") or not is_everywhere:
            raise UnsupportedError(f"an integral over a subdomain ({integral_type})")


def _quadrature_degree(integral: ufl.Integral) -> int:
    if "quadrature_degree" not in integral.metadata():
        raise UnsupportedError("an integral with no quadrature degree")
    return int(integral.metadata()["quadrature_degree"])
