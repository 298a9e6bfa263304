"""Finds a membrane beside which the cells are too thick for the diffusion layer."""

from collections.abc import Mapping, Sequence

from ....cell.layers import faces_of
from ....cell.quantities import Quantity, Reading, Values
from ....cell.readouts import MeshCheck
from ....diagnostics import Diagnostic
from ...context import Context
from ...resolution.layer_checks import missed_layer
from ...resolution.thickness import diffusion_layer

_POLARISED = 0.3  # of the limiting flux; below it, the layer hardly changes the current


class PolarisationCheck(MeshCheck):
    """Doubts a membrane whose `fluxes` polarise a layer of free liquid that its cells miss. In
    pores, the layer is no thinner than the reactions make it."""

    def __init__(self, tag: int, fluxes: Mapping[str, Quantity], context: Context) -> None:
        self._tag = tag
        self._fluxes = fluxes
        self._context = context

    def readings(self) -> Sequence[Reading]:
        return [reading for flux in self._fluxes.values() for reading in flux.readings()]

    def doubts(self, values: Values, age: float) -> list[Diagnostic]:
        if not age:
            return []
        setup = self._context.setup
        characteristics = setup.characteristics
        name = setup.materials[self._tag].name
        faces = faces_of(name)
        fluxes = {species: flux.evaluate(values) for species, flux in self._fluxes.items()}
        for tag in characteristics.survey.neighbours[self._tag]:
            neighbour = setup.materials[tag]
            if not neighbour.is_free_liquid:
                continue
            first_cell = characteristics.near_walls[faces].first_cell
            for species, depleted in self._depletion_flows(fluxes, neighbour.bulk).items():
                layer = diffusion_layer(characteristics, faces, species, age)
                limit = (
                    characteristics.areas[faces]
                    / 2
                    * characteristics.diffusivities[species]
                    / layer
                )
                is_coarse = first_cell > layer * self._context.scheme.degree
                if abs(depleted) > _POLARISED * limit and is_coarse:
                    return [missed_layer(species, name, layer, first_cell)]
        return []

    def _depletion_flows(
        self, fluxes: Mapping[str, float], bulk: Mapping[str, float]
    ) -> dict[str, float]:
        """The volume of a solution that each flux empties each second, beyond what migration in
        that solution brings."""
        setup = self._context.setup
        D = setup.characteristics.diffusivities
        charges = setup.closure.charges
        current = sum(z * fluxes[ion] for ion, z in charges.items())
        conductivity = sum(z * z * D[ion] * bulk[ion] for ion, z in charges.items()) or 1
        return {
            k: fluxes[k] / bulk[k] - charges.get(k, 0) * D[k] * current / conductivity
            for k in setup.closure.species
            if bulk[k]
        }
