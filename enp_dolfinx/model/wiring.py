"""Electrodes that are connected, and so share one potential."""

from collections.abc import Sequence

from ..errors import InputError, Mistakes, suggest
from .boundaries import Boundary, Conductor, Electrode
from .chemistry.reactions import ANODIC_TAFEL, CATHODIC_TAFEL


def leads_of(boundaries: Sequence[Boundary]) -> dict[str, Conductor]:
    """For each conductor, the one of its circuit that has the potential or the current."""
    electrodes = {b.name: b for b in boundaries if isinstance(b, Conductor)}
    return {name: _lead(electrode, electrodes) for name, electrode in electrodes.items()}


def check_wiring(boundaries: Sequence[Boundary], mistakes: Mistakes) -> None:
    electrodes = {b.name: b for b in boundaries if isinstance(b, Conductor)}
    circuits: dict[str, list[Conductor]] = {}
    for electrode in electrodes.values():
        with mistakes.collecting(f"boundaries.{electrode.name}.connected_to"):
            circuits.setdefault(_lead(electrode, electrodes).name, []).append(electrode)
    for name, circuit in circuits.items():
        with mistakes.collecting(f"boundaries.{name}.current"):
            _check_direction(electrodes[name].current, circuit)


def _lead(electrode: Conductor, electrodes: dict[str, Conductor]) -> Conductor:
    for _ in electrodes:
        if (name := electrode.connected_to) is None:
            return electrode
        if name not in electrodes:
            raise InputError(f"there is no electrode '{name}'. {suggest(name, electrodes)}")
        electrode = electrodes[name]
    raise InputError(
        "these electrodes are only connected to each other. Give one of them a `potential`, or a "
        "`current`, which is 0 for a galvanic couple."
    )


def _check_direction(current: object, conductors: Sequence[Conductor]) -> None:
    circuit = [e for e in conductors if isinstance(e, Electrode) and not e.capacitance]
    if not isinstance(current, float) or len(circuit) < len(conductors):
        return
    for sign, law in ((1, CATHODIC_TAFEL), (-1, ANODIC_TAFEL)):
        if sign * current >= 0 and all(r.kinetics == law for e in circuit for r in e.reactions):
            raise InputError(
                f"{law} kinetics cannot carry a current of {current:g}. Anodic current is "
                "positive: change the sign, or add a reaction that runs the other way."
            )
