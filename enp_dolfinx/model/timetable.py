"""When the values of a transient case change."""

import functools

import numpy as np

from ..values.expressions import TIME, Expression, variables_in
from ..values.schedules import Floats, is_timed
from ..values.timetable import Timetable
from .case import Case
from .parts import expressions_in
from .studies import Transient


def timetable_of(case: Case, box: tuple[Floats, Floats] | None = None) -> Timetable:
    """Find when a case's given values change in time.

    With the corners of the mesh's `box`, this also follows what varies in both space and time.
    """
    study = case.study
    assert isinstance(study, Transient)
    expressions = tuple(item for item in expressions_in(case) if TIME in variables_in(item[1]))
    varies_in_space = not all(is_timed(expression) for _, expression in expressions)
    corners = tuple(map(tuple, box)) if box and varies_in_space else None
    return _timetable(expressions, study.times[-1], study.tolerance, corners)


@functools.lru_cache(maxsize=4)  # one run asks several times
def _timetable(
    expressions: tuple[tuple[str, Expression], ...],
    end: float,
    tolerance: float,
    corners: tuple[tuple[float, ...], ...] | None,
) -> Timetable:
    box = (np.array(corners[0]), np.array(corners[1])) if corners else None
    return Timetable(expressions, end, tolerance, box)
