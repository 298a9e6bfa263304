"""Makes the choices that a case leaves open: its materials, its terms, its closure and its
scales."""

from collections.abc import Sequence

from ..cell.layers import Layers, Thickness
from ..fem.jit import Compiler
from ..meshing.domain import Domain
from ..model.case import Case
from .boundaries import Boundaries
from .checks.currents import check_currents
from .checks.reactions import check_reactions
from .concepts.closure import Closure
from .concepts.material import Material
from .electrolytes import MODELS
from .given.zones import Zones
from .materials import MATERIAL_TERMS, materials_of
from .materials.reach import check_reach
from .materials.surveying import survey_of
from .resolution.ages import ages_of
from .setup.characteristics import Characteristics
from .setup.coupling import couple
from .setup.gauge import find_gauge
from .setup.measuring import measure_case
from .setup.scales import choose_scales, concentration_scales
from .setup.setup import Setup
from .term import Term
from .terms import volume_terms


def terms_of(case: Case) -> list[type[Term]]:
    terms: list[type[Term]] = [*volume_terms(), Boundaries, *MATERIAL_TERMS]
    return [term for term in terms if term.applies_to(case)]


def set_up(
    case: Case,
    domain: Domain,
    compiler: Compiler,
    knows_flow: bool,
    reference: str | None = None,
    earlier_closure: Closure | None = None,
) -> Setup:
    """Measure a case on its mesh, and choose all that its equations need. Collective."""
    materials = materials_of(case)
    characteristics = check_and_measure(case, materials, domain, compiler, knows_flow)
    model = MODELS[case.electrolyte.model]
    closure = model.choose_closure(case, materials, characteristics, earlier_closure)
    concentrations = concentration_scales(case, materials, characteristics)
    coupling = couple(case, characteristics, closure, concentrations)
    scales = choose_scales(case, materials, characteristics, closure, coupling, concentrations)
    gauge = find_gauge(case, characteristics, reference)
    return Setup(case, materials, characteristics, closure, coupling, scales, gauge)


def check_and_measure(
    case: Case, materials: Sequence[Material], domain: Domain, compiler: Compiler, knows_flow: bool
) -> Characteristics:
    """Refuse a case that cannot be solved on this mesh, or else measure it. Collective."""
    check_currents(case, domain)
    survey = survey_of(case, materials, domain)
    check_reach(case, materials, domain, survey)
    check_reactions(case, materials, survey)
    return measure_case(case, Zones(materials, domain), survey, compiler, knows_flow)


def layers_of(setup: Setup) -> Layers:
    """The thin layers of all terms. There are none unless some concentration is a field."""
    diffusion: dict[str, Thickness] = {}
    shells: dict[int, Thickness] = {}
    if setup.closure.species:
        ages = ages_of(setup.case)
        for term in terms_of(setup.case):
            layers = term.layers(setup, ages)
            diffusion |= layers.diffusion
            shells |= layers.shells
    return Layers(diffusion, shells)
