"""What makes the steady state unique where the boundaries alone do not."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from ..errors import InputError
from ..model.case import Case, electrodes_of, feeds_of, is_transient
from ..model.stoichiometry import null_space
from ..values.schedules import value_at
from .characteristics import Characteristics
from .clock import Timetable
from .constants import FARADAY
from .runaway import refuse_runaway

_IMBALANCE = 1e-6  # of what is turned over; the balances could not close beyond this


@dataclass(frozen=True)
class Closure:
    """
    Attributes:
        controlled: The electrodes whose potential is unknown.
        reference: The electrode that is held at 0 V, because nothing else fixes a potential.
            Its current follows from the others'.
        has_zero_mean: With no electrode to hold either, the mean potential is 0.
        conserved: The weights of each sum of amounts that a closed cell keeps, and that
            a steady solve has to be told. A transient finds them in its past.
    """

    controlled: tuple[str, ...] = ()
    reference: str | None = None
    has_zero_mean: bool = False
    conserved: tuple[Mapping[str, float], ...] = ()

    @property
    def is_singular(self) -> bool:
        """Whether the fields' equations alone leave a level open."""
        return self.has_zero_mean or bool(self.conserved)

    def notes(self) -> list[str]:
        """The choices that the user did not make."""
        notes = []
        if self.reference:
            notes.append(f"No potential is given, so '{self.reference}' is taken as 0 V.")
        if self.has_zero_mean:
            notes.append("No potential is given, so the electrolyte's mean is taken as 0 V.")
        if self.conserved:
            sums = "; ".join(map(_as_text, self.conserved))
            notes.append(f"The cell is closed. It keeps the bulk composition's amount of: {sums}.")
        return notes


def find_closure(case: Case, survey: Characteristics, earlier: Closure | None = None) -> Closure:
    """Also refuses a case that has no steady state. `earlier` is that of a sweep's last point."""
    electrodes = electrodes_of(case)

    def currents_at(time: float) -> dict[str, float]:
        return {e.name: value_at(e.current, time) for e in electrodes if e.current is not None}

    currents = currents_at(0)
    is_adrift = len(currents) == len(electrodes) and not survey.reservoir_potentials
    reference = None
    if is_adrift:
        for time in Timetable(case).some_times() if is_transient(case) else [0.0]:
            _check_charge(case, survey, currents_at(time))
        # The cathode, so that the other potentials read as cell voltages.
        reference = min(sorted(currents, reverse=True), key=currents.__getitem__, default=None)
        if earlier and earlier.reference in currents:
            reference = earlier.reference
    controlled = {name: currents[name] for name in sorted(currents) if name != reference}
    conserved: tuple[Mapping[str, float], ...] = ()
    if not (feeds_of(case) or is_transient(case)):
        conserved = _conserved(case, survey, controlled)
        refuse_runaway(case, survey, controlled)
    return Closure(tuple(controlled), reference, is_adrift and not electrodes, conserved)


def _check_charge(case: Case, survey: Characteristics, currents: Mapping[str, float]) -> None:
    made = [FARADAY * s.charge * survey.sources.get(s.name, 0) for s in case.species]
    if _is_unbalanced(gains := [*currents.values(), *made]):
        what = "the currents and the charge of the sources" if any(made) else "the currents"
        kind = "solution" if is_transient(case) else "steady state"
        raise InputError(
            f"there is no {kind}: {what} sum to {sum(gains):+.6g}, not 0, so charge would "
            "pile up. Make them cancel, or give an electrode or a reservoir a `potential`. "
            "Anodic current is positive, and cathodic negative.",
            "boundaries",
        )


def invariants(case: Case) -> list[dict[str, float]]:
    """The weights of each sum of amounts that nothing in a transient can change."""
    has_layers = any(electrode.capacitance for electrode in electrodes_of(case))
    changing = {s.name for s in case.species if s.source is not None or (s.charge and has_layers)}
    sums = [] if feeds_of(case) else _unchanged_sums(case, [])
    return [weights for _, weights in sums if not changing & weights.keys()]


def _unchanged_sums(
    case: Case, controlled: Sequence[str]
) -> list[tuple[list[float], dict[str, float]]]:
    """A sum is kept if no reaction changes it, or if those of an electrode whose current is given
    all change it alike for each electron. Each comes after these changes."""
    # Scarce species come first, so that their sums are free of the abundant ones.
    species = sorted(case.species, key=lambda s: (s.concentration, s.name))
    names = [s.name for s in species]
    changes = [
        [
            *(-reaction.electrons * (electrode.name == name) for name in controlled),
            *map(reaction.produced, names),
        ]
        for electrode in electrodes_of(case)
        for reaction in electrode.reactions
    ]
    if not changes:  # electroneutrality keeps the charge already
        most = [s.name for s in species if s.charge][-1]
        changes = [[*[0.0] * len(controlled), *(float(name == most) for name in names)]]
    count = len(controlled)
    changes += [
        [*[0.0] * count, *map(reaction.produced, names)] for reaction in case.bulk_reactions
    ]
    return [
        (vector[:count], {k: w for k, w in zip(names, vector[count:], strict=True) if w})
        for vector in null_space(changes)
    ]


def _conserved(
    case: Case, survey: Characteristics, controlled: Mapping[str, float]
) -> tuple[dict[str, float], ...]:
    sums = []
    for per_electron, kept in _unchanged_sums(case, list(controlled)):
        gains = [w * i / FARADAY for w, i in zip(per_electron, controlled.values(), strict=True)]
        gains += [weight * survey.sources.get(name, 0) for name, weight in kept.items()]
        if _is_unbalanced(gains):
            raise InputError(
                f"there is no steady state: in this closed cell, the amount of {_as_text(kept)} "
                f"would {'rise' if sum(gains) > 0 else 'fall'} without end, as no reaction "
                "undoes what the given currents or sources do to it. Add an inlet or a "
                "reservoir, or a reaction that does.",
                "boundaries",
            )
        sums.append(dict(sorted(kept.items())))
    return tuple(sorted(sums, key=lambda weights: list(weights.items())))


def _is_unbalanced(gains: Sequence[float]) -> bool:
    return abs(sum(gains)) > _IMBALANCE * sum(map(abs, gains))


def _as_text(weights: Mapping[str, float]) -> str:
    terms = (
        f"{'-' if w < 0 else '+'} {'' if abs(w) == 1 else f'{abs(w):g} '}{name}"
        for name, w in sorted(weights.items(), key=lambda item: item[1] < 0)
    )
    return " ".join(terms).removeprefix("+ ")
