"""The models of the electrolyte, by the names that a case chooses them with."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from ...model.case import Case
from ...model.electrolyte import NERNST_PLANCK, WELL_STIRRED
from ..concepts.closure import Closure
from ..concepts.material import Material
from ..concepts.transport_law import TransportLaw
from ..guidance.guide import Guide
from ..setup.characteristics import Characteristics
from .dilute.closures import choose_closure
from .dilute.guide import DiluteGuide
from .dilute.law import DiluteSolution
from .stirred.closure import uniform_composition
from .stirred.guide import StirredGuide
from .stirred.law import OhmsLaw


@dataclass(frozen=True)
class ElectrolyteModel:
    """`choose_closure` also gets the closure of a sweep's last point, if there is one."""

    law: type[TransportLaw]
    choose_closure: Callable[[Case, Sequence[Material], Characteristics, Closure | None], Closure]
    guide: type[Guide]


MODELS = {
    NERNST_PLANCK: ElectrolyteModel(DiluteSolution, choose_closure, DiluteGuide),
    WELL_STIRRED: ElectrolyteModel(OhmsLaw, uniform_composition, StirredGuide),
}
