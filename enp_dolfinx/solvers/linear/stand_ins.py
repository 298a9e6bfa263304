"""Diagonal blocks that stand in for their Schur complements.

A sweep over the blocks converges quickly if each block allows for what the other fields will do.
"""

import contextlib
from collections.abc import Iterator, Mapping

import numpy as np
from mpi4py import MPI

from ...control import CONTROL
from ...fem.dg import penalty_margin
from ...kernels.compiling import aligned_zeros, lanes
from ...kernels.operator import UNVARIED, Operator, Variation
from ...kernels.pointwise import Block
from ...meshing.arrays import Floats
from ...problem.base import Problem
from ...problem.unknown import Role


class StandIns:
    """How those blocks differ from the Jacobian's own, at the state of the last `update`.

    A potential's differs on the boundary, where the concentrations give way. A concentration's has
    ambipolar diffusion: the potential follows its gradient, and drives the ion too.
    """

    def __init__(self, problem: Problem, operator: Operator) -> None:
        self._problem = problem
        self._operator = operator
        self._potentials = problem.layout.indices(Role.POTENTIAL)
        self.boundaries = {
            (field, field): operator.boundary_terms.allocate()
            for field in self._potentials
            if (field, field) in operator.boundary
        }
        self._diffusion_factors: dict[Block, Floats] = {}

    def update(self) -> None:
        """Follow the operator to its present linearisation. Collective."""
        if self.boundaries:
            with self._problem.approximating_schur():
                self._operator.boundary_terms.assemble(self.boundaries)
        self._diffusion_factors = {}
        conductivities = {
            field: self._operator.diffusivities((field, field)) for field in self._potentials
        }
        for field in self._problem.layout.indices(Role.TRANSPORTED):
            factors = self._ambipolar_factors(field, conductivities)
            if factors is not None:
                self._diffusion_factors[field, field] = factors

    def variation(self, block: Block) -> Variation:
        """Return how the stand-in differs from the Jacobian's block."""
        if block in self._diffusion_factors:
            return Variation(diffusion_factors=self._diffusion_factors[block])
        return Variation(self.boundaries[block]) if block in self.boundaries else UNVARIED

    def scales_diffusion(self, field: int) -> bool:
        return (field, field) in self._diffusion_factors

    @contextlib.contextmanager
    def holding_potentials(self) -> Iterator[None]:
        """Inside this block, the concentrations have their own diffusion."""
        ambipolar_factors, self._diffusion_factors = self._diffusion_factors, {}
        try:
            yield
        finally:
            self._diffusion_factors = ambipolar_factors

    def _ambipolar_factors(
        self, field: int, conductivities: Mapping[int, Floats | None]
    ) -> Floats | None:
        """Return what the diffusivity of a field is multiplied by, in each cell, if the potentials
        are eliminated there. None means that it hardly changes, as for a trace. Collective."""
        diffusivities = self._operator.diffusivities
        own = diffusivities((field, field))
        if own is None:
            return None
        change = np.zeros_like(own)
        for potential, conductivity in conductivities.items():
            migration = diffusivities((field, potential))
            diffusion_current = diffusivities((potential, field))
            if migration is None or diffusion_current is None or conductivity is None:
                continue
            divisor = own * conductivity
            change -= migration * diffusion_current / np.where(divisor == 0, np.inf, divisor)

        mesh = self._problem.mesh
        largest_change = mesh.comm.allreduce(np.abs(change).max(initial=0), MPI.MAX)
        if not largest_change > CONTROL.least_ambipolar_change:
            return None
        # The penalty is not scaled, and the smoother needs half of its margin.
        largest_factor = (1 + penalty_margin(mesh, self._problem.geometry.degree)) / 2
        factors = aligned_zeros(len(own), lanes())
        np.clip(1 + change, 1 / largest_factor, largest_factor, out=factors)
        return factors
