"""Refuses a given field that is not finite, that is negative, or that leaves a solution charged."""

import math
from collections.abc import Hashable, Mapping

import ufl

from ...errors import InputError
from ...fem.geometry import Geometry
from ...fem.integrals import Terms, positive_part
from ...fem.symbols import Expr, constant
from ...model.boundaries import held_species
from ...model.case import Case, feeds_of, interfaces_of, transported_species_of
from ...model.rules.chemistry import NEUTRALITY_TOLERANCE
from ..concepts.given_field import GivenField, Kind
from ..given.coefficients import Coefficients

NOT_FINITE = "is not finite everywhere. Look for a division by 0, or a negative log or root."

Integrated = Mapping[Hashable, float]


class FieldIntegrals:
    """The integrals by which the given fields are measured and checked.

    Attributes:
        terms: What has to be integrated. The other methods take the results.
    """

    def __init__(self, case: Case, given: Coefficients, geometry: Geometry) -> None:
        self._fields = given.fields
        self._mesh = geometry.mesh
        self._ions = [species for species in transported_species_of(case) if species.charge]
        self._compositions: list[str] = []  # the keys of those that have to be neutral
        self.terms: Terms = {}
        if self._ions:
            self._add_compositions(case, given, geometry)
        for field in given.fields:
            measure = geometry.ds(field.boundary) if field.boundary else geometry.dx
            self.terms["total", field] = field.expression, measure
            self.terms["negative part", field] = positive_part(-field.expression), measure

    @staticmethod
    def total(integrals: Integrated, field: GivenField) -> float:
        return integrals["total", field]

    @staticmethod
    def negative_part(integrals: Integrated, field: GivenField) -> float:
        """The magnitude of the integral over where a field is negative."""
        return integrals["negative part", field]

    def check(self, integrals: Integrated, knows_flow: bool) -> None:
        """Unless it `knows_flow`, the velocity is only a stand-in."""
        for field in self._fields:
            total = self.total(integrals, field)
            if not math.isfinite(total):
                raise InputError(NOT_FINITE, field.key)
            if field.if_zero_without_flow and knows_flow and not total:
                raise InputError(field.if_zero_without_flow, field.key)
            is_negative = self.negative_part(integrals, field) > 1e-9 * abs(total)
            has_no_diffusion = field.kind is Kind.DIFFUSIVITY and not total
            if has_no_diffusion or (is_negative and not field.kind.may_be_negative):
                raise InputError(
                    "is not positive everywhere. Coordinates are in metres.", field.key
                )
        for key in self._compositions:
            if integrals["net charge", key] > NEUTRALITY_TOLERANCE * integrals["gross charge", key]:
                raise InputError(
                    "this composition is not electroneutral everywhere. Vary the counter-ion too, "
                    "so that charge times concentration sums to 0 at every point.",
                    key,
                )

    def _add_compositions(self, case: Case, given: Coefficients, geometry: Geometry) -> None:
        """Add the charge of each composition in which the case gives every ion."""
        names = {ion.name for ion in self._ions}
        salts = [interface for interface in interfaces_of(case) if names <= held_species(interface)]
        for boundary in (*feeds_of(case), *salts):
            fed = {name: given.feed_concentration[boundary.name, name] for name in names}
            key = f"boundaries.{boundary.name}.concentrations"
            self._add_charge(key, fed, geometry.ds(boundary.name))
        if given.initial:
            first = next(species for species in case.species if species.initial is not None)
            self._add_charge(f"species.{first.name}.initial", given.initial, geometry.dx)

    def _add_charge(
        self, key: str, concentrations: Mapping[str, Expr], measure: ufl.Measure
    ) -> None:
        charges = [constant(self._mesh, i.charge) * concentrations[i.name] for i in self._ions]
        self._compositions.append(key)
        self.terms["net charge", key] = abs(sum(charges)), measure
        self.terms["gross charge", key] = sum(map(abs, charges)), measure
