"""The outputs that every region has, and the layers on the faces of those that exchange species."""

from collections.abc import Iterator

from ...cell.layers import Layers, faces_of
from ...cell.quantities import Integral, Quantity
from ...cell.readouts import FREE_ELECTROLYTE, Output
from ...model.case import Case
from ..concepts.material import Material
from ..ledger import Ledger
from ..phases.liquid import Liquid
from ..resolution.ages import Ages
from ..resolution.thickness import is_thin, layer_on
from ..setup.setup import Setup
from ..term import Term
from .accounts import RegionAccounts


class Regions(Term):
    @staticmethod
    def applies_to(case: Case) -> bool:
        return bool(case.regions)

    def readouts(self, liquid: Liquid, ledger: Ledger) -> Iterator[Output]:
        for material in self.context.setup.materials:
            if material.name:
                yield from self._outputs_of(material, liquid, ledger)

    @staticmethod
    def layers(setup: Setup, ages: Ages) -> Layers:
        characteristics = setup.characteristics
        layers = {}
        for material in setup.materials:
            faces = faces_of(material.name)
            if faces in characteristics.near_walls:
                layer = layer_on(characteristics, faces, list(characteristics.diffusivities), ages)
                if layer.least and is_thin(characteristics, faces, layer):
                    layers[faces] = layer
        return Layers(layers)

    def _outputs_of(self, material: Material, liquid: Liquid, ledger: Ledger) -> Iterator[Output]:
        accounts = RegionAccounts(material.tag, liquid, ledger)
        dx = liquid.scheme.dx
        path = "regions", material.name
        volume = Integral(accounts.inside, dx)
        for name, field in ledger.fields.items():
            if field.covers_cell:
                mean = Integral(accounts.inside * field.expression, dx) / volume
                yield Output((*path, "means", name), mean)
        production = {k: accounts.production(k) for k in liquid.concentrations}
        for species in liquid.closure.species:
            yield Output((*path, "production", species), production[species])
        for source, inflows in self._inflows(accounts).items():
            for species in liquid.closure.species:
                yield Output((*path, "inflows", source, species), inflows[species])

    def _inflows(self, accounts: RegionAccounts) -> dict[str, dict[str, Quantity]]:
        """What enters from each neighbour and through each boundary, by the name of that."""
        materials = self.context.setup.materials
        inflows = {}
        for other in accounts.neighbours:
            inflows[materials[other].name or FREE_ELECTROLYTE] = accounts.from_neighbour(other)
        for boundary in accounts.boundaries:
            label = f"{boundary} (boundary)" if boundary in inflows else boundary
            if entering := accounts.from_boundary(boundary):
                inflows[label] = entering
        return inflows
