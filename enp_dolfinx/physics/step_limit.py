"""Shortens a Newton step that would leave the range where its linearisation means anything."""

from collections.abc import Sequence

import numpy as np
from mpi4py import MPI

from ..meshing.arrays import Floats
from ..model.case import Case, reactions_of
from ..problem.layout import Layout
from .kinetics.laws import LINEAR_BELOW
from .scaling import Scales

_LARGEST_POTENTIAL_STEP = 8.0  # in RT/F
_LARGEST_DEPLETION = 0.9  # of the ionic strength at any node
# A step cut below this is stuck at a node where the discrete solution itself has no ions left.
_LEAST_DAMPING = 1e-3


def limit_step(
    case: Case,
    scales: Scales,
    layout: Layout,
    state: Sequence[Floats],
    step: Sequence[Floats],
    is_far: bool,
) -> float:
    """A step that empties the electrolyte makes the conductivity negative, and Newton does not come
    back from there. One species may still dip below zero, as it can in a solution on a coarse mesh.
    """
    index = {u.name: i for i, u in enumerate(layout) if u.name in scales.concentrations}
    c, losses = ({k: vector[i] for k, i in index.items()} for vector in (state, step))
    weights = scales.neutrality.weights(scales.neutrality.charges)
    strength, loss = (
        sum(w * scales.concentrations[k] * values[k] for k, w in weights.items())
        for values in (c, losses)
    )
    depletion = np.divide(loss, strength, where=strength > 0, out=np.zeros_like(loss))
    potentials = np.concatenate([part for i, part in enumerate(step) if i not in index.values()])
    cuts = np.array([depletion.max(initial=0), np.abs(potentials).max(initial=0)])
    layout.comm.Allreduce(MPI.IN_PLACE, cuts, MPI.MAX)
    by_depletion, by_potential = cuts / (_LARGEST_DEPLETION, _LARGEST_POTENTIAL_STEP)
    cut = max(1.0, by_potential, by_depletion if by_depletion * _LEAST_DAMPING < 1 else 0)
    for part in step:
        part *= 1 / cut

    # Below 0, a factor of a bulk rate would breed its partner. So it stops at 0 for one step.
    sides = [side for r in case.bulk_reactions for _, side in r.sides if sum(side.values()) > 1]
    for k in c.keys() & {k for side in sides for k in side} if is_far else ():
        np.minimum(losses[k], c[k], out=losses[k], where=c[k] > 0)
    # Where a concentration of fractional order would cross 0, the step is taken in its root.
    orders = [r.orders_of(side) for r in reactions_of(case) for side in r.branches.values()]
    for k in c:
        if (order := min((each.get(k, 1) for each in orders), default=1)) < 1:
            crossing = (c[k] > 10 * LINEAR_BELOW) & (losses[k] > c[k])
            root = np.maximum(1 - order * losses[k][crossing] / c[k][crossing], 0)
            losses[k][crossing] = c[k][crossing] * (1 - root ** (1 / order))
    return float(cut)
