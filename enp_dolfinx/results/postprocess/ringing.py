"""Damps the ringing of a current density beside an edge at which it has no bound.

No polynomial can follow such a density. In the facet at the edge it swings about its true mean, and
may even change its sign. The mean itself is sound, as the scheme conserves charge in every cell.
"""

import numpy as np
from mpi4py import MPI

from ...meshing.arrays import Floats


def ringing_factors(values: Floats, areas: Floats, comm: MPI.Comm) -> Floats:
    """The factor on each facet's deviations from its mean that takes its ringing away. The arrays
    are by facet and point. Collective.

    A facet rings if its values vary by more than their mean, and swing toward 0 or through it, past
    the mean of every facet of the electrode. Its deviations then shrink until they do not, as in
    the limiter of Zhang and Shu (J. Comput. Phys. 229, 2010).
    """
    means = _facet_means(values, areas)
    least_mean = comm.allreduce(float(means.min(initial=np.inf)), MPI.MIN)
    greatest_mean = comm.allreduce(float(means.max(initial=-np.inf)), MPI.MAX)
    is_positive = means > 0
    swing = np.where(is_positive, means - values.min(axis=1), values.max(axis=1) - means)
    room = np.where(is_positive, means - least_mean, greatest_mean - means)
    # The facet that has the weakest mean sets the bound, and so has none itself.
    rings = (np.ptp(values, axis=1) > np.abs(means)) & (swing > room) & (room > 0)
    return np.asarray(np.divide(room, swing, out=np.ones_like(means), where=rings))


def damped(values: Floats, areas: Floats, factors: Floats) -> Floats:
    """The values with each facet's deviations times its factor, which keeps their integral."""
    means = _facet_means(values, areas)[:, None]
    return np.where(factors[:, None] < 1, means + factors[:, None] * (values - means), values)


def without_ringing(values: Floats, areas: Floats, comm: MPI.Comm) -> Floats:
    """Return the values on facets, without the overshoots beside an edge. Collective."""
    return damped(values, areas, ringing_factors(values, areas, comm))


def _facet_means(values: Floats, areas: Floats) -> Floats:
    return np.asarray((values * areas).sum(axis=1) / areas.sum(axis=1))
