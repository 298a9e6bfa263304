"""For how long the diffusion layers of a case have grown when its results are due."""

import math
from typing import NamedTuple

import numpy as np

from ...cell.layers import age_at
from ...model.case import Case
from ...model.studies import Transient
from ...model.timetable import timetable_of

_SWING = 0.05  # of a given value's range; the time that such a change takes leaves a layer


class Ages(NamedTuple):
    """How long diffusion layers have had to grow, in s. Both are infinite in a steady state."""

    youngest: float
    oldest: float


def ages_of(case: Case) -> Ages:
    if not isinstance(case.study, Transient):
        return Ages(math.inf, math.inf)
    timetable = timetable_of(case)
    result_times = [time for time in case.study.times if time]
    at_results = min(age_at(time, timetable.breakpoints) for time in result_times)

    variation = timetable.variation
    ends = np.interp(variation + _SWING, variation, timetable.samples, right=np.inf)
    durations = ends - timetable.samples  # of a swing that starts at each sample
    is_jump = durations <= timetable.spacing / 100
    quickest_swing = durations[~is_jump].min(initial=np.inf)
    # A swing between two results has mostly spread by the second.
    least_gap = np.diff([0, *result_times]).min()
    youngest = min(at_results, max(quickest_swing, least_gap / 10))
    return Ages(float(youngest), result_times[-1])
