"""Finds the potentials at which some currents have wanted values."""

from collections.abc import Callable, Sequence

import numpy as np

from ...meshing.arrays import Floats


def bisect(
    excess: Callable[[Floats], Floats],
    middle: Floats,
    reach: float,
    precision: float,
    trials: Sequence[Floats] = (),
) -> Floats:
    """The roots of several rising functions, each of its own argument, within `reach` of `middle`.

    `excess` evaluates all of them at once, and its last call is at the roots. `trials` that lie
    around the roots spare the first evaluations, and leave the result as it is.
    """
    if not len(middle):
        return middle
    known_below = middle - np.inf
    known_above = middle + np.inf
    for trial in trials:
        signs = _signs(excess(trial))
        known_below = np.where(signs < 0, trial, known_below)
        known_above = np.where(signs > 0, np.minimum(trial, known_above), known_above)
    while True:
        is_last = 2 * reach < precision
        signs = (middle >= known_above).astype(float) - (middle <= known_below)
        if is_last or not signs.all():
            signs = _signs(excess(middle))
        if is_last or not signs.any():
            return middle
        reach /= 2
        middle = middle - signs * reach


def _signs(values: Floats) -> Floats:
    return np.asarray(np.sign(np.nan_to_num(values)))
