"""The membranes of a case: the conditions at their faces, and what passes through them."""

import functools
from collections.abc import Iterator

import ufl

from ....cell.layers import INSIDE_FACES, Layers, Thickness
from ....cell.quantities import Integral, Quantity, total
from ....cell.readouts import Output, Readout
from ....fem.symbols import Expr
from ....model.case import Case, membranes_of
from ....problem.contributions import Transport
from ...constants import CHARGE, FARADAY
from ...ledger import Ledger
from ...phases.liquid import Liquid
from ...resolution.ages import Ages
from ...resolution.thickness import THINNEST
from ...setup.setup import Setup
from ...term import Term
from ..accounts import RegionAccounts
from .faces import across_faces
from .facing import facing
from .junctions import JunctionCheck, junctions_of, recombination_layers
from .material import MembraneMaterial
from .polarisation import PolarisationCheck

_LEAST_PARTITION = 1e-30  # two cells that both keep a species out still need a ratio


class Membranes(Term):
    @staticmethod
    def applies_to(case: Case) -> bool:
        return bool(membranes_of(case))

    def contributions(self, liquid: Liquid) -> Iterator[Transport]:
        for species in liquid.concentrations:
            crossing = functools.partial(across_faces, liquid, species, self._partition(species))
            yield Transport(species, functools.partial(crossing, 1))
            if species in liquid.charges:
                yield Transport(CHARGE, functools.partial(crossing, liquid.charges[species]))

    def readouts(self, liquid: Liquid, ledger: Ledger) -> Iterator[Readout]:
        setup = self.context.setup
        fluxes: dict[int, dict[str, Quantity]] = {}
        for material in setup.materials:
            if not isinstance(material, MembraneMaterial):
                continue
            accounts = RegionAccounts(material.tag, liquid, ledger)
            through = self._through(accounts, ledger)
            fluxes[material.tag] = accounts.of_every_species(through)
            for species in liquid.closure.species:
                yield Output(("fluxes", material.name, species), fluxes[material.tag][species])
            current = FARADAY * through.get(CHARGE, total([]))
            yield Output(("regions", material.name, "current"), current)
            yield PolarisationCheck(material.tag, fluxes[material.tag], self.context)
        if setup.case.bulk_reactions:
            for junction in junctions_of(setup):
                yield JunctionCheck(junction, fluxes[junction.anion_exchanger], liquid, ledger)

    @staticmethod
    def layers(setup: Setup, ages: Ages) -> Layers:
        """The reaction layers at the junctions, in 1D. In 2D and 3D, cells so thin would stall the
        iterative solver."""
        thicknesses = recombination_layers(setup).values()
        if setup.characteristics.dimension > 1 or not thicknesses:
            return Layers()
        least = max(min(thicknesses), THINNEST * setup.characteristics.length)
        return Layers({INSIDE_FACES: Thickness(least, max(least, *thicknesses))})

    def _partition(self, species: str) -> Expr:
        zones = self.context.zones
        return zones.piecewise(lambda material: max(material.partition(species), _LEAST_PARTITION))

    def _through(self, accounts: RegionAccounts, ledger: Ledger) -> dict[str, Quantity]:
        """The mean of what crosses a membrane's two faces, in the direction that it faces. A face
        may lie on a neighbour or on a boundary."""
        scheme = self.context.scheme
        inside = accounts.inside
        direction = facing(inside, scheme, self.context.compiler)
        along_normal = ufl.sign(ufl.dot(direction, scheme.n))
        # What enters moves against the membrane's outward normal, which is n("+") on its "+" side.
        entering_onward = along_normal("+") * (inside("-") - inside("+"))
        onward = entering_onward * sum(accounts.entering_sign(tag) for tag in accounts.neighbours)
        through = {}
        for account in accounts.solved_accounts:
            crossings = [Integral(onward * ledger.exchange(account), scheme.between_regions)]
            for boundary in accounts.boundaries:
                entering = inside * ledger.gain(account, boundary)
                crossings.append(Integral(-along_normal * entering, scheme.ds(boundary)))
            through[account] = total(crossings) / 2
        return through
