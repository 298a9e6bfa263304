"""Writes the C that evaluates the residual, and the Jacobian's coefficients, at one point."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import ufl
from dolfinx import fem
from ufl.algorithms import expand_derivatives

from .integrands import OTHER, OWN, Translator, test_slot, unknown_slot
from .scalars import ZERO, Gradient, Scalar, UnsupportedError, as_c, distinct, total, variable

Block = tuple[int, int]
_Fluxes = list[dict[Hashable, Scalar]]  # for each equation, what multiplies each slot of its test


@dataclass(frozen=True)
class Pattern:
    """Where a block's coefficients are among those stored for a point: ± a place from 1, or 0.

    `cell` and `facet` are matrices of the test function's slots by the direction's slots, row
    by row. `across` is what the neighbour's value adds for each derivative of the test function.
    """

    cell: tuple[int, ...]
    facet: tuple[int, ...]
    across: tuple[int, ...]

    @property
    def cell_size(self) -> int:
        return max(self.cell)

    @property
    def facet_size(self) -> int:
        return max(self.facet + self.across)


class Pointwise:
    """Covers the integrals over cells and interior facets. `patterns` lacks the zero blocks."""

    def __init__(
        self,
        residual: Sequence[ufl.Form],
        unknowns: Sequence[fem.Function],
        known: Sequence[fem.Function],
    ) -> None:
        self._rules = rules_of(residual)
        self._translate = translate = Translator([*unknowns, *known])
        self._slots = slots = range(1 + translate.dimension)
        fields, sides = range(len(unknowns)), (OWN, OTHER)
        self._by_test = Gradient({(s, i): test_slot(s, i) for s in sides for i in slots})
        self._by_unknown = Gradient(
            {(s, f, j): unknown_slot(s, f, j) for s in sides for f in fields for j in slots}
        )
        frame = translate.frames[OWN]
        cell = [self._fluxes(form, "cell", frame.volume) for form in residual]
        facet = [self._fluxes(form, "interior_facet", frame.area) for form in residual]
        for fluxes in facet:
            self._check_facet(fluxes)

        self.patterns: dict[Block, Pattern] = {}
        in_cell: list[list[Scalar]] = []
        on_facet: list[list[Scalar]] = []
        for row, column in ((row, column) for row in fields for column in fields):
            cell_kept, cell_places = distinct(self._matrix(cell[row], column))
            across = [self._slope(facet[row], i, (OTHER, column, 0)) for i in slots[1:]]
            facet_kept, places = distinct([*self._matrix(facet[row], column), *across])
            if cell_kept or facet_kept:
                split = len(cell_places)
                pattern = Pattern(tuple(cell_places), tuple(places[:split]), tuple(places[split:]))
                self.patterns[row, column] = pattern
                in_cell.append(cell_kept)
                on_facet.append(facet_kept)

        self.constants, self.given = translate.constants, translate.given
        self.source = "".join(
            [
                self._residual_function("cell_residual", cell),
                self._residual_function("facet_residual", facet),
                _coefficient_function("cell_coefficients", in_cell),
                _coefficient_function("facet_coefficients", on_facet),
            ]
        )

    def _fluxes(self, form: ufl.Form, kind: str, measure: Scalar) -> dict[Hashable, Scalar]:
        fluxes: dict[Hashable, Scalar] = {}
        for place, rule in enumerate(self._rules[kind]):
            own = (i.integrand() for i in form.integrals_by_type(kind) if _rule(i) == rule)
            integrand = total(self._translate(expand_derivatives(each)) for each in own)
            weight = variable(f"splat(weights[{place}])") * measure
            for key, flux in self._by_test(integrand).items():
                fluxes[key] = fluxes.get(key, ZERO) + flux * weight
        return fluxes

    def _slope(self, fluxes: dict[Hashable, Scalar], test: int, by: Hashable) -> Scalar:
        return self._by_unknown(fluxes.get((OWN, test), ZERO)).get(by, ZERO)

    def _matrix(self, fluxes: dict[Hashable, Scalar], column: int) -> list[Scalar]:
        return [self._slope(fluxes, i, (OWN, column, j)) for i in self._slots for j in self._slots]

    def _check_facet(self, fluxes: dict[Hashable, Scalar]) -> None:
        """Neighbours exchange only a value and a flux, which is enough for such a scheme."""
        if fluxes.get((OWN, 0), ZERO) + fluxes.get((OTHER, 0), ZERO):
            raise UnsupportedError("a flux between cells that is not conservative")
        for test in self._slots[1:]:
            slopes = self._by_unknown(fluxes.get((OWN, test), ZERO))
            if any(key[-1] for key in slopes if isinstance(key, tuple)):
                raise UnsupportedError("a product of two gradients on a facet")

    def _residual_function(self, name: str, fluxes: _Fluxes) -> str:
        targets = {
            f"out[{row}][{i}][q]": found.get((OWN, i), ZERO)
            for row, found in enumerate(fluxes)
            for i in self._slots
        }
        return f"INLINE void {name}(AT_POINT, slots *out) {{\n{as_c(targets)}}}\n"


def _check_measures(form: ufl.Form) -> None:
    """The kernels visit every cell and every interior facet. FFCx takes the exterior ones."""
    for integral in form.integrals():
        kind = integral.integral_type()
        is_whole = kind in ("cell", "interior_facet") and integral.subdomain_id() == "everywhere"
        if not is_whole and kind != "exterior_facet":
            raise UnsupportedError(f"an integral over a subdomain ({kind})")


def _rule(integral: ufl.Integral) -> int:
    if "quadrature_degree" not in integral.metadata():
        raise UnsupportedError("an integral with no quadrature degree")
    return int(integral.metadata()["quadrature_degree"])


def rules_of(residual: Sequence[ufl.Form]) -> dict[str, list[int]]:
    """The degrees of the quadrature rules in cells, and on interior facets."""
    for form in residual:
        _check_measures(form)
    return {
        kind: sorted({_rule(i) for form in residual for i in form.integrals_by_type(kind)})
        for kind in ("cell", "interior_facet")
    }


def _coefficient_function(name: str, blocks: list[list[Scalar]]) -> str:
    targets = {
        f"out[{block}][q * {len(kept)} + {i}]": coefficient
        for block, kept in enumerate(blocks)
        for i, coefficient in enumerate(kept)
    }
    return f"INLINE void {name}(AT_POINT, kept *const *out) {{\n{as_c(targets, 'keep')}}}\n"
