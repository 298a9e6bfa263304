"""Which potentials are unknown, and what fixes their level where the case does not."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from ...errors import InputError
from ...model.case import Case, conductors_of, has_potential, interfaces_of, is_transient
from ...model.timetable import timetable_of
from ...values.schedules import value_at
from ..constants import FARADAY
from .characteristics import Characteristics

_IMBALANCE = 1e-6  # of what is turned over; the balances could not close beyond this


@dataclass(frozen=True)
class Gauge:
    """The electrical set-up of a cell.

    Attributes:
        controlled: The current, at the start, of each electrode whose potential is unknown. It
            includes those that are connected to it.
        reference: The electrode that is held at 0 V, because nothing else fixes a potential.
            Its current follows from the others'.
        has_zero_mean: With no electrode to hold either, the mean potential is 0.
    """

    controlled: Mapping[str, float]
    reference: str | None = None
    has_zero_mean: bool = False


def find_gauge(case: Case, characteristics: Characteristics, reference: str | None = None) -> Gauge:
    """The gauge of a case. The `reference` of a study's earlier points stays, if the cell still
    needs one."""
    leads = [conductor for conductor in conductors_of(case) if not conductor.connected_to]

    def currents_at(time: float) -> dict[str, float]:
        driven = [lead for lead in leads if lead.current is not None]
        return {lead.name: value_at(lead.current or 0.0, time) for lead in driven}

    currents = currents_at(0)
    fixes_a_potential = len(currents) < len(leads) or has_current_sink(case, characteristics)
    if fixes_a_potential:
        return Gauge(dict(sorted(currents.items())))

    times = timetable_of(case).representative_times() if is_transient(case) else [0.0]
    for time in times:
        _check_charge(case, characteristics, currents_at(time))
    if reference not in currents:
        # The cathode, so that the other potentials read as cell voltages.
        reference = min(sorted(currents, reverse=True), key=currents.__getitem__, default=None)
    controlled = {name: currents[name] for name in sorted(currents) if name != reference}
    return Gauge(controlled, reference, has_zero_mean=not leads)


def has_current_sink(case: Case, characteristics: Characteristics) -> bool:
    """Whether something other than an electrode takes up any current, at a given potential."""
    return bool(characteristics.reservoir_potentials) or not has_potential(case)


def _check_charge(
    case: Case, characteristics: Characteristics, currents: Mapping[str, float]
) -> None:
    """Refuse currents and sources that do not cancel, in a cell where nothing takes up the rest."""
    of_sources = [FARADAY * s.charge * characteristics.sources.get(s.name, 0) for s in case.species]
    gains = [*currents.values(), *of_sources]
    if not is_unbalanced(gains):
        return
    culprits = "the currents"
    if any(of_sources):
        has_fluxes = any(interface.fluxes for interface in interfaces_of(case))
        carriers = "that the ions' fluxes carry" if has_fluxes else "of the sources"
        culprits += f" and the charge {carriers}"
    kind = "solution" if is_transient(case) else "steady state"
    raise InputError(
        f"there is no {kind}: {culprits} sum to {sum(gains):+.6g}, not 0, so charge would "
        "pile up. Make them cancel, or give an electrode or a reservoir a `potential`. "
        "Anodic current is positive, and cathodic negative.",
        "boundaries",
    )


def is_unbalanced(gains: Sequence[float]) -> bool:
    """Whether gains and losses fail to cancel."""
    return abs(sum(gains)) > _IMBALANCE * sum(map(abs, gains))
