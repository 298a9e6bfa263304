"""A solid with liquid in its pores. It may conduct electrons, and react on the pores' walls."""

from collections.abc import Iterator

import ufl
from dolfinx.mesh import Mesh

from ....errors import at_key
from ....fem.symbols import Expr, scalar
from ....model.case import Case, key_of
from ....model.regions import Porous, conducts, hindrance_of
from ....model.rules.chemistry import SOLID_POTENTIAL
from ....values.expressions import SPEED
from ...concepts.given_field import GivenField, Kind
from ...concepts.material import Material


class PorousMaterial(Material):
    is_free_liquid = False

    def __init__(self, case: Case, region: Porous, tag: int) -> None:
        super().__init__(case, region, tag)
        self.region = region
        self.liquid_fraction = region.porosity
        self.hindrance = hindrance_of(region)
        self.reactions = region.reactions
        self.conducts_electrons = conducts(region)
        self.is_flushed = case.flow is not None and region.permeability is not None
        self.transfer_key = f"{key_of(region)}.mass_transfer_coefficient"
        if self.conducts_electrons:
            self.where_it_exchanges = "in the porous electrodes"
        if region.solid_conductivity:
            self.own_unknowns = (SOLID_POTENTIAL,)

    @property
    def exchanges_species(self) -> bool:
        return bool(self.reactions)

    @property
    def tied_species(self) -> set[str]:
        """Fast kinetics tie their species to the potentials in every cell."""
        return {name for reaction in self.reactions for name in reaction.participants}

    def given_fields(self, mesh: Mesh, velocity: Expr) -> Iterator[GivenField]:
        coefficient = self.region.mass_transfer_coefficient
        if coefficient is None:
            return
        speed = ufl.sqrt(ufl.dot(velocity, velocity))
        with at_key(self.transfer_key):
            expression = ufl.as_ufl(scalar(mesh, coefficient, {SPEED: speed}))
        if_zero = "is 0, as nothing flows through the pores. Add a flow, or give a number."
        yield GivenField(
            Kind.COEFFICIENT, expression, self.transfer_key, if_zero_without_flow=if_zero
        )
