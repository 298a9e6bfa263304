"""Shortens a Newton step that would leave the range where its linearisation means anything."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from ..model.case import reactions_of
from .kinetics.laws import LINEAR_BELOW
from .system import CNPSystem

_LARGEST_POTENTIAL_STEP = 8.0  # in RT/F
_LARGEST_DEPLETION = 0.9  # of the ionic strength at any node
# A step cut below this is stuck at a node where the discrete solution itself has no ions left.
_LEAST_DAMPING = 1e-3


class StepLimiter:
    """A check before the line search.

    A step that empties the electrolyte makes the conductivity negative, and Newton does not come
    back from there. One species may still dip below zero, as it can in a solution on a coarse mesh.
    """

    def __init__(self, system: CNPSystem) -> None:
        self._system = system
        self.last_cut = 1.0  # the factor by which the last step was shortened
        self.is_far = False  # from the solution

    def __call__(self, state: PETSc.Vec, step: PETSc.Vec) -> bool:
        """Scale `step`, which PETSc subtracts from `state`. Return whether it changed."""
        scales, fields = self._system.scales, len(self._system.unknowns)
        # The sum of z² c over all ions, with the eliminated one written by the others.
        weights = [
            s.charge * (s.charge - scales.eliminated.charge) * scales.concentrations[s.name]
            for s in scales.kept
        ]
        strength, loss = (
            np.dot(weights, [block.array_r for block in vector.getNestSubVecs()[1:fields]])
            for vector in (state, step)
        )
        depletion = np.max(
            np.divide(loss, strength, where=strength > 0, out=np.zeros_like(loss)), initial=0
        )
        cut = step.comm.tompi4py().allreduce(depletion, MPI.MAX) / _LARGEST_DEPLETION
        potentials = [step.getNestSubVecs()[0], *step.getNestSubVecs()[fields:]]
        cut = max(
            cut if cut * _LEAST_DAMPING < 1 else 0,
            *(part.norm(PETSc.NormType.INFINITY) / _LARGEST_POTENTIAL_STEP for part in potentials),
        )
        self.last_cut = max(cut, 1.0)
        if cut > 1:
            step.scale(1 / cut)
        is_spared = self.is_far and self._spare_reactants(state, step)
        return self._spare_roots(state, step) or is_spared or bool(cut > 1)

    def _spare_reactants(self, state: PETSc.Vec, step: PETSc.Vec) -> bool:
        """Stop each factor of a bulk rate at 0, for one step. Below 0 its partner would breed."""
        sides = [side for r in self._system.case.bulk_reactions for _, side in r.sides]
        factors = {name for side in sides if sum(side.values()) > 1 for name in side}
        fields = [i for i, name in enumerate(self._system.kept, start=1) if name in factors]
        for field in fields:
            c, loss = state.getNestSubVecs()[field].array_r, step.getNestSubVecs()[field].array
            np.minimum(loss, c, out=loss, where=c > 0)
        step.stateIncrease()
        return bool(fields)

    def _spare_roots(self, state: PETSc.Vec, step: PETSc.Vec) -> bool:
        """Where a concentration of fractional order would cross 0, step in its root instead."""
        system = self._system
        orders: dict[str, float] = {}
        for reaction in reactions_of(system.case):
            for reactants in reaction.branches.values():
                for name, order in reaction.orders_of(reactants).items():
                    orders[name] = min(order, orders.get(name, 1))
        fields = [
            (i, orders[k]) for i, k in enumerate(system.kept, start=1) if orders.get(k, 1) < 1
        ]
        for field, order in fields:
            c, loss = state.getNestSubVecs()[field].array_r, step.getNestSubVecs()[field].array
            crossing = (c > 10 * LINEAR_BELOW) & (loss > c)
            root = np.maximum(1 - order * loss[crossing] / c[crossing], 0)
            loss[crossing] = c[crossing] * (1 - root ** (1 / order))
        step.stateIncrease()
        return bool(fields)


@contextmanager
def searching(snes: PETSc.SNES, kind: str) -> Iterator[None]:
    search = snes.getLineSearch()
    usual = search.getType()
    search.setType(kind)
    try:
        yield
    finally:
        search.setType(usual)
