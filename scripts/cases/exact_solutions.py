"""Steady problems with a known solution. docs/theory/validation.md states each formula."""

import dataclasses
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq
from scipy.special import ellipk

import enp_dolfinx as enp

FARADAY = 96485.33212
THERMAL_VOLTAGE = 8.314462618 * 298.15 / FARADAY
THICKNESS = 1e-4
GAP = 0.01

_FILM = enp.BoxMesh(size=[THICKNESS], cells=[30], growth=[1.3])
_CUBIC = enp.Discretization(degree=3, tolerance=None)
_SILVER = enp.Species("Ag", charge=1, diffusivity=1.65e-9, concentration=10)
_NITRATE = enp.Species("NO3", charge=-1, diffusivity=1.9e-9, concentration=10)
_COPPER = enp.Species("Cu", charge=2, diffusivity=7.2e-10, concentration=10)
_SULFATE = enp.Species("SO4", charge=-2, diffusivity=10.65e-10, concentration=10)
_PLATING = enp.Reaction("copper", oxidized={"Cu": 1}, electrons=2, exchange_current_density=30)
_REVERSIBLE = enp.Reaction("silver", oxidized={"Ag": 1}, electrons=1, exchange_current_density=1e8)


@dataclass(frozen=True)
class Problem:
    """`computed` solves it at each of `values`. `tolerance` is relative."""

    title: str
    varied: str
    measured: str
    values: Sequence[float]
    exact: Callable[[float], float]
    computed: Callable[[Sequence[float]], list[float]]
    tolerance: float


def _swept(
    case: enp.Case, values: Sequence[float], vary: Callable[[enp.Case, float], enp.Case] | str
) -> tuple[enp.Point, ...]:
    sweep = (
        enp.Sweep(vary, values) if isinstance(vary, str) else enp.Sweep("value", values, vary=vary)
    )
    return enp.solve(dataclasses.replace(case, study=sweep)).points


def _film(species: Sequence[enp.Species], reaction: enp.Reaction, potential: float) -> enp.Case:
    boundaries = [
        enp.Electrode("xmin", reactions=[reaction], potential=potential),
        enp.Reservoir("xmax", potential=0),
    ]
    return enp.Case(mesh=_FILM, species=species, boundaries=boundaries, discretization=_CUBIC)


def _channel(species: Sequence[enp.Species], reaction: enp.Reaction, voltage: float) -> enp.Case:
    return enp.Case(
        mesh=enp.ReactorMesh(cells=[45, 24], grading=1e-3),
        species=species,
        flow=enp.Flow(_parabola(0.03)),
        boundaries=[
            enp.Inlet("inlet"),
            enp.Outlet("outlet"),
            enp.Electrode("anode", reactions=[reaction], potential=voltage),
            enp.Electrode("cathode", reactions=[reaction], potential=0),
        ],
        discretization=enp.Discretization(degree=2, tolerance=None),
    )


def _parabola(speed: float) -> list[object]:
    return [f"6*{speed}*y*({GAP} - y)/{GAP}**2", 0]


_FILM_LIMIT = 4 * FARADAY * _COPPER.diffusivity * _COPPER.concentration / THICKNESS


def binary_film(potential: float) -> float:
    def excess(left: float) -> float:
        """`left` is the logarithm of the surface concentration over the bulk's."""
        eta = potential / THERMAL_VOLTAGE - left / 2
        return float(30 * (np.exp(left - eta) - np.exp(eta)) + _FILM_LIMIT * np.expm1(left))

    return float(-np.expm1(brentq(excess, -100, 0, xtol=1e-14)))


def _computed_film(potentials: Sequence[float]) -> list[float]:
    case = _film([_COPPER, _SULFATE], _PLATING, 0)
    points = _swept(case, potentials, "boundaries.xmin.potential")
    return [-point.electrodes["xmin"].current / _FILM_LIMIT for point in points]


def _computed_closed_cell(voltages: Sequence[float]) -> list[float]:
    case = enp.Case(
        mesh=enp.BoxMesh(size=[THICKNESS], cells=[40], growth=[1.4], mirrored=True),
        species=[_SILVER, _NITRATE],
        boundaries=[
            enp.Electrode(k, reactions=[_REVERSIBLE], potential=0) for k in ("xmin", "xmax")
        ],
        discretization=_CUBIC,
    )
    limit = 4 * FARADAY * _SILVER.diffusivity * _SILVER.concentration / THICKNESS
    points = _swept(case, voltages, "boundaries.xmin.potential")
    return [point.electrodes["xmin"].current / limit for point in points]


def _computed_eucken(fractions: Sequence[float]) -> list[float]:
    def with_support(case: enp.Case, fraction: float) -> enp.Case:
        support = _SILVER.concentration * fraction / (1 - fraction)
        potassium = enp.Species("K", charge=1, diffusivity=1.96e-9, concentration=support)
        nitrate = dataclasses.replace(_NITRATE, concentration=_SILVER.concentration + support)
        return dataclasses.replace(case, species=[_SILVER, potassium, nitrate])

    by_diffusion = FARADAY * _SILVER.diffusivity * _SILVER.concentration / THICKNESS
    points = _swept(_film([_SILVER, _NITRATE], _REVERSIBLE, -1), fractions, with_support)
    return [-point.electrodes["xmin"].current / by_diffusion for point in points]


def _computed_leveque(graetz_numbers: Sequence[float]) -> list[float]:
    length, D, trace = 0.02, _COPPER.diffusivity, 0.1
    species = [
        dataclasses.replace(_COPPER, concentration=trace),
        dataclasses.replace(_SULFATE, concentration=1000 + trace),
        enp.Species("H", charge=1, diffusivity=93.12e-10, concentration=2000),
    ]

    def with_flow(case: enp.Case, graetz: float) -> enp.Case:
        return dataclasses.replace(
            case, flow=enp.Flow(_parabola(graetz * D * length / (2 * GAP) ** 2))
        )

    points = _swept(_channel(species, _PLATING, 1), graetz_numbers, with_flow)
    per_sherwood = length * 2 * FARADAY * D * trace / (2 * GAP)
    return [point.electrodes["anode"].current / per_sherwood for point in points]


def ohmic_conductance(length_over_gap: float) -> float:
    angle = np.pi * length_over_gap / 2
    return float(ellipk(np.tanh(angle) ** 2) / ellipk(np.cosh(angle) ** -2))


def _computed_ohmic(lengths_over_gap: Sequence[float]) -> list[float]:
    # Equal diffusivities, and kinetics that are fast and of order 0, leave only Ohm's law.
    salt, voltage = [_SILVER, dataclasses.replace(_NITRATE, diffusivity=_SILVER.diffusivity)], 1e-5
    case = _channel(salt, dataclasses.replace(_REVERSIBLE, orders={"Ag": 0}), voltage)
    conductivity = 2 * FARADAY * _SILVER.diffusivity * _SILVER.concentration / THERMAL_VOLTAGE
    points = _swept(case, [GAP * ratio for ratio in lengths_over_gap], "mesh.electrode_length")
    return [point.electrodes["anode"].current / voltage / conductivity for point in points]


_POTASSIUM, _CHLORIDE = 1.957e-9, 2.032e-9


def junction_potential(diffusivity: float) -> float:
    return float(
        1e3 * THERMAL_VOLTAGE * np.log((diffusivity + _CHLORIDE) / (_POTASSIUM + _CHLORIDE))
    )


def _computed_junction(diffusivities: Sequence[float]) -> list[float]:
    case = enp.Case(
        mesh=enp.BoxMesh(size=[THICKNESS], cells=[30]),
        species=[
            enp.Species("M", charge=1, diffusivity=9.311e-9, concentration=50),
            enp.Species("K", charge=1, diffusivity=_POTASSIUM, concentration=50),
            enp.Species("Cl", charge=-1, diffusivity=_CHLORIDE, concentration=100),
        ],
        boundaries=[
            enp.Reservoir("xmin", concentrations={"M": 100, "K": 0}),
            enp.Reservoir("xmax", concentrations={"M": 0, "K": 100}),
        ],
        discretization=_CUBIC,
        probes={"left": [0], "right": [THICKNESS]},
    )
    points = _swept(case, diffusivities, "species.M.diffusivity")
    return [1e3 * (p.probes["right"]["potential"] - p.probes["left"]["potential"]) for p in points]


PROBLEMS = {
    "film": Problem(
        "Binary film",
        "Electrode potential (V)",
        "Current over its limit",
        [-0.01, -0.025, -0.05, -0.075, -0.1, -0.15, -0.2, -0.3],
        binary_film,
        _computed_film,
        1e-5,
    ),
    "closed": Problem(
        "Closed cell",
        "Cell voltage (V)",
        "Current over its limit",
        [0.02, 0.05, 0.1, 0.15, 0.2, 0.3, 0.4],
        lambda voltage: np.tanh(voltage / (4 * THERMAL_VOLTAGE)),
        _computed_closed_cell,
        1e-5,
    ),
    "eucken": Problem(
        "Migration (Eucken)",
        "Share of the support, r",
        "Limiting current over that by diffusion",
        [0.001, 0.02, 0.1, 0.3, 0.6, 0.99],
        lambda fraction: 2 / (1 + np.sqrt(fraction)),
        _computed_eucken,
        1e-5,
    ),
    "leveque": Problem(
        "Channel flow (Lévêque)",
        "Graetz number",
        "Mean Sherwood number",
        [3e5, 1e6, 3e6, 1e7],
        lambda graetz: 1.8488 * graetz ** (1 / 3) - 0.4,
        _computed_leveque,
        1e-3,
    ),
    "ohmic": Problem(
        "Facing electrodes (Newman)",
        "Length over gap",
        "Conductance over conductivity",
        [0.5, 1, 2, 3],
        ohmic_conductance,
        _computed_ohmic,
        2e-3,
    ),
    "junction": Problem(
        "Liquid junction",
        "The other cation's D (m²/s)",
        "Junction potential (mV)",
        [1.029e-9, 1.334e-9, 3e-9, 6e-9, 9.311e-9],
        junction_potential,
        _computed_junction,
        1e-5,
    ),
}
