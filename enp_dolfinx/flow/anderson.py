"""Anderson's acceleration of a fixed-point iteration."""

from collections import deque

import numpy as np
from mpi4py import MPI

from ..meshing.arrays import Floats
from ..parallel import global_sum

_DEPTH = 10  # earlier steps that are combined with the latest
_SINGULAR_VALUE_CUTOFF = 1e-10


class AndersonAcceleration:
    """Combines the recent steps of an iteration x -> x + update into a better next iterate.

    Only this rank's first `measured_count` entries count toward the size of an update.
    """

    def __init__(self, measured_count: int, comm: MPI.Comm) -> None:
        self._measured_count = measured_count
        self._comm = comm
        self._updates: deque[Floats] = deque(maxlen=_DEPTH + 1)
        self._plain_iterates: deque[Floats] = deque(maxlen=_DEPTH + 1)

    def next_iterate(self, x: Floats, update: Floats) -> Floats:
        """Return a weighted mean of the recent values of x + update. Collective.

        The weights sum to 1, and make the same mean of the updates as small as it can be.
        """
        latest = update[: self._measured_count]
        self._updates.append(latest)
        self._plain_iterates.append(x + update)

        # The normal equations for the least |latest + weights @ differences|, in one reduction.
        differences = np.array(self._updates)[:-1] - latest
        products = global_sum(self._comm, differences @ np.vstack([differences, -latest]).T)
        if not np.isfinite(products).all():
            return x + update
        gram_matrix = products[:, :-1]
        right_side = products[:, -1]

        # They are scaled to a unit diagonal, as the updates differ by orders of magnitude.
        norms = np.sqrt(np.diag(gram_matrix)) + np.finfo(float).tiny
        scaled_weights, *_ = np.linalg.lstsq(
            gram_matrix / norms / norms[:, None], right_side / norms, rcond=_SINGULAR_VALUE_CUTOFF
        )
        earlier_weights = scaled_weights / norms
        weights = [*earlier_weights, 1 - earlier_weights.sum()]
        return np.asarray(np.dot(weights, self._plain_iterates))
