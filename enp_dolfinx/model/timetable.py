"""When the values of a transient case change."""

from ..values.schedules import Floats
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
    return Timetable(expressions_in(case), study.times[-1], study.tolerance, box)
