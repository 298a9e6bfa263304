"""A polymer with fixed charges, in Donnan's equilibrium with the solution beside it."""

from collections.abc import Mapping

import numpy as np

from ....fem.symbols import Expr
from ....meshing.arrays import Floats
from ....model.case import Case
from ....model.regions import Membrane, hindrance_of
from ....values.coercion import EMPTY
from ...concepts.material import Material, RestState

_LARGEST_POTENTIAL = 100.0  # in units of RT/F, which is beyond any ratio of concentrations


class MembraneMaterial(Material):
    noun = "membrane"
    where_it_exchanges = "at the membranes"
    is_free_liquid = False
    holds_bulk_solution = False
    has_jumps = True
    lets_liquid_flow = False

    def __init__(self, case: Case, region: Membrane, tag: int) -> None:
        super().__init__(case, region, tag)
        self._region = region
        self._charges = {species.name: species.charge for species in case.species}
        self._rest_states: dict[frozenset[tuple[str, float]], RestState] = {}
        self.liquid_fraction = region.porosity
        self.hindrance = hindrance_of(region)
        self.fixed_charge = region.fixed_charge

    @property
    def exchanges_species(self) -> bool:
        return True

    @property
    def tied_species(self) -> set[str]:
        """Donnan's equilibrium ties every ion to the potential."""
        return {name for name, charge in self._charges.items() if charge}

    def partition(self, species: str) -> float:
        return self._region.partition.get(species, 1.0)

    def diffusivity(self, species: str, in_solution: Expr) -> Expr:
        return self._region.diffusivities.get(species, in_solution)

    def at_rest(self, solution: Mapping[str, float] = EMPTY) -> RestState:
        key = frozenset(solution.items())
        if key not in self._rest_states:
            self._rest_states[key] = self._donnan_equilibrium(self.bulk | dict(solution))
        return self._rest_states[key]

    def admitted(self, species: str, concentration: Expr, solution: Mapping[str, float]) -> Expr:
        return self.at_rest(solution).concentrations[species]

    def _donnan_equilibrium(self, solution: Mapping[str, float]) -> RestState:
        """Find by bisection the potential at which the ions balance the fixed charge."""
        z = np.array(list(self._charges.values()))
        uncharged = np.array([self.partition(name) * solution[name] for name in self._charges])

        def inside(potential: float) -> Floats:
            return np.asarray(uncharged * np.exp(np.minimum(-z * potential, _LARGEST_POTENTIAL)))

        potential = 0.0
        step = _LARGEST_POTENTIAL
        while step > np.finfo(float).eps:
            step /= 2
            net_charge = (
                z @ inside(potential) + self.fixed_charge
            )  # it falls as the potential rises
            potential += step * float(np.sign(net_charge))
        concentrations = dict(zip(self._charges, inside(potential).tolist(), strict=True))
        return RestState(concentrations, potential)
