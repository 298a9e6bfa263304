"""What makes the steady state unique where the boundaries alone do not."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction

from ..errors import InputError
from ..model.case import Case, electrodes_of, feeds_of
from .constants import FARADAY
from .survey import Survey

_IMBALANCE = 1e-6  # of what is turned over; the balances could not close beyond this


@dataclass(frozen=True)
class Closure:
    """
    Attributes:
        controlled: The electrodes whose potential is unknown.
        reference: The electrode that is held at 0 V, because nothing else fixes a potential.
            Its current follows from the others'.
        has_zero_mean: With no electrode to hold either, the mean potential is 0.
        conserved: The weights of each sum of amounts that a closed cell keeps.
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


def find_closure(case: Case, survey: Survey, earlier: Closure | None = None) -> Closure:
    """Also refuses a case that has no steady state. `earlier` is that of a sweep's last point."""
    electrodes = electrodes_of(case)
    currents = {e.name: e.current for e in electrodes if e.current is not None}
    is_adrift = len(currents) == len(electrodes) and not survey.reservoir_potentials
    reference = None
    if is_adrift:
        _check_charge(case, survey, currents)
        # The cathode, so that the other potentials read as cell voltages.
        reference = min(sorted(currents, reverse=True), key=currents.__getitem__, default=None)
        if earlier and earlier.reference in currents:
            reference = earlier.reference
    controlled = {name: currents[name] for name in sorted(currents) if name != reference}
    conserved = () if feeds_of(case) else _conserved(case, survey, controlled)
    return Closure(tuple(controlled), reference, is_adrift and not electrodes, conserved)


def _check_charge(case: Case, survey: Survey, currents: Mapping[str, float]) -> None:
    made = [FARADAY * s.charge * survey.sources.get(s.name, 0) for s in case.species]
    if _is_unbalanced(gains := [*currents.values(), *made]):
        what = "the currents and the charge of the sources" if any(made) else "the currents"
        raise InputError(
            f"there is no steady state: {what} sum to {sum(gains):+.6g}, not 0, so charge would "
            "pile up. Make them cancel, or give an electrode or a reservoir a `potential`. "
            "Anodic current is positive, and cathodic negative.",
            "boundaries",
        )


def _conserved(
    case: Case, survey: Survey, controlled: Mapping[str, float]
) -> tuple[dict[str, float], ...]:
    """A sum is kept if no reaction changes it, or if those of an electrode whose current is given
    all change it alike for each electron."""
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
        changes = [[float(name == most) for name in names]]

    sums = []
    for vector in _null_space(changes):
        per_electron, weights = vector[: len(controlled)], vector[len(controlled) :]
        kept = {name: weight for name, weight in zip(names, weights, strict=True) if weight}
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


def _null_space(matrix: Sequence[Sequence[float]]) -> list[list[float]]:
    """In exact arithmetic. Each vector ends with a 1, in a column that the others lack."""
    rows = [[Fraction(entry).limit_denominator(10**6) for entry in row] for row in matrix]
    width = len(rows[0])
    pivots: dict[int, list[Fraction]] = {}
    for column in range(width):
        if lead := next((row for row in rows if row[column]), None):
            pivot = [entry / lead[column] for entry in lead]
            for row in (*rows, *pivots.values()):
                row[:] = [a - row[column] * b for a, b in zip(row, pivot, strict=True)]
            pivots[column] = pivot
    return [
        [float(-pivots[i][free] if i in pivots else i == free) for i in range(width)]
        for free in range(width)
        if free not in pivots
    ]


def _is_unbalanced(gains: Sequence[float]) -> bool:
    return abs(sum(gains)) > _IMBALANCE * sum(map(abs, gains))


def _as_text(weights: Mapping[str, float]) -> str:
    terms = (
        f"{'-' if w < 0 else '+'} {'' if abs(w) == 1 else f'{abs(w):g} '}{name}"
        for name, w in sorted(weights.items(), key=lambda item: item[1] < 0)
    )
    return " ".join(terms).removeprefix("+ ")
