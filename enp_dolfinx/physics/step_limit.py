"""Shortens a Newton step that would leave the range where its linearisation means anything."""

from collections.abc import Sequence

import numpy as np
from mpi4py import MPI

from ..control import CONTROL
from ..meshing.arrays import Floats
from ..model.case import membranes_of
from .equations import CellEquations


def limit_step(
    problem: CellEquations, state: Sequence[Floats], step: Sequence[Floats], is_far: bool
) -> float:
    """A step that empties the electrolyte leaves it no conductivity, and Newton does not come back
    from there. One species may still dip below zero, as it can in a solution on a coarse mesh.
    """
    case, scales, layout = problem.case, problem.scales, problem.layout
    index = {u.name: i for i, u in enumerate(layout) if u.name in scales.concentrations}
    c, losses = ({k: vector[i] for k, i in index.items()} for vector in (state, step))
    weights = scales.neutrality.weights(scales.neutrality.charges)
    strength, loss = (
        sum((w * scales.concentrations[k] * values[k] for k, w in weights.items()), np.zeros(1))
        for values in (c, losses)
    )
    if scales.eliminated and membranes_of(case):  # the eliminated ion balances the fixed charge too
        fixed = problem.fixed_charges[: layout[0].owned]
        strength = strength - scales.eliminated.charge * fixed
    depletion = np.divide(loss, strength, where=strength > 0, out=np.zeros_like(loss))
    if membranes_of(case):
        # No guess knows a membrane's limiting current. Its first step would empty the layer beside
        # it, and cutting the whole step for that would stall. So each node is held back alone.
        own = np.maximum(depletion / CONTROL.depletion, 1)
        for change in losses.values():
            change /= np.where(own * CONTROL.least_damping < 1, own, 1)
        depletion = np.zeros(0)
    potentials = np.concatenate([[], *(s for i, s in enumerate(step) if i not in index.values())])
    cuts = np.array([depletion.max(initial=0), np.abs(potentials).max(initial=0)])
    layout.comm.Allreduce(MPI.IN_PLACE, cuts, MPI.MAX)
    by_depletion, by_potential = cuts / (CONTROL.depletion, CONTROL.potential_step)
    cut = max(1.0, by_potential, by_depletion if by_depletion * CONTROL.least_damping < 1 else 0)
    for part in step:
        part *= 1 / cut

    # Below 0, a factor of a bulk rate would breed its partner. So it stops at 0 for one step.
    sides = [side for r in case.bulk_reactions for _, side in r.sides if sum(side.values()) > 1]
    for k in c.keys() & {k for side in sides for k in side} if is_far else ():
        np.minimum(losses[k], c[k], out=losses[k], where=c[k] > 0)
    return float(cut)
