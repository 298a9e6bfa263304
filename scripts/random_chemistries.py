"""Solves seeded random chemistries in a still film, from cold starts, and lists any that fail.

scripts/env python scripts/random_chemistries.py [--count 500] [--first 0] [--unbounded]
"""

import argparse
import logging
import sys
from collections.abc import Sequence

import numpy as np

import enp_dolfinx as enp

KINDS = ("metal", "anion", "couple", "complex")
THICKNESS = 1e-4
SATURATED = 1e5  # mol/m³
FARADAY, THERMAL_VOLTAGE = 96485.33212, 0.0256926


def random_case(
    seed: int, count: int | None = None, kinds: Sequence[str] = KINDS, bounded: bool = True
) -> enp.Case:
    """`count` species, by default 2 to 6, and one reaction at up to 1 V from its equilibrium.

    Nothing limits a solid that dissolves. If `bounded`, its voltage stops at about 100 M.
    """
    random = np.random.default_rng(seed)
    count = count or int(random.integers(2, 7))
    possible = [k for k in kinds if count > 2 or k in ("metal", "anion")]
    kind = possible[random.integers(len(possible))]
    charges, concentrations, oxidized, reduced = _electrolyte(random, count, kind)
    names = "ABCDEF"[:count]
    species = [
        enp.Species(name, charge=z, diffusivity=10 ** random.uniform(-10, -8), concentration=c)
        for name, z, c in zip(names, charges, concentrations, strict=True)
    ]
    charge_of = dict(zip(names, charges, strict=True))
    alpha, equilibrium = random.uniform(0.25, 0.75), random.uniform(-3, 3)
    reaction = enp.Reaction(
        "reaction",
        oxidized=oxidized,
        reduced=reduced,
        electrons=sum(
            sign * n * charge_of[k]
            for sign, side in ((1, oxidized), (-1, reduced))
            for k, n in side.items()
        ),
        exchange_current_density=10 ** random.uniform(-6, 6),
        alpha_anodic=alpha,
        alpha_cathodic=1 - alpha,
        equilibrium_potential=equilibrium,
        orders={"A": float(random.choice([1, 1, 1, 0.3, 0.5, 0.75, 2]))},
    )
    overpotential = random.uniform(-1, 1)
    if bounded and kind == "metal":
        overpotential = min(overpotential, _saturating(reaction, species[0], alpha))
    if bounded and kind == "anion":
        overpotential = max(overpotential, -_saturating(reaction, species[0], 1 - alpha))
    return enp.Case(
        mesh=enp.BoxMesh(size=[THICKNESS], cells=[60], growth=[1.4], mirrored=True),
        species=species,
        boundaries=[
            enp.Electrode("xmin", reactions=[reaction], potential=equilibrium + overpotential),
            enp.Reservoir("xmax", potential=0),
        ],
        discretization=enp.Discretization(degree=3, tolerance=None),
    )


def _saturating(reaction: enp.Reaction, product: enp.Species, alpha: float) -> float:
    """An overpotential below which the product stays unsaturated: by Nernst, or by Tafel."""
    by_nernst = reaction.orders[product.name] * np.log(SATURATED / product.concentration)
    current = reaction.electrons * FARADAY * product.diffusivity * SATURATED / THICKNESS
    by_tafel = np.log(current / reaction.exchange_current_density) / alpha
    return float(max(by_nernst, by_tafel) * THERMAL_VOLTAGE / reaction.electrons)


def _electrolyte(
    random: np.random.Generator, count: int, kind: str
) -> tuple[list[int], list[float], dict[str, int], dict[str, int]]:
    """Charges, neutral concentrations, and the two sides of a reaction that releases electrons."""
    oxidized, reduced = {
        "metal": ({"A": 1}, {}),
        "anion": ({}, {"A": 1}),
        "couple": ({"A": 1}, {"B": 1}),
        "complex": ({"A": 1}, {"B": 2}),  # a metal that is plated from its ligand B
    }[kind]
    reacting = len(oxidized) + len(reduced)
    while True:
        z = random.choice([-4, -3, -2, -1, 1, 2, 3, 4], count)
        c = 10 ** random.uniform(-3, 3, count)
        balancing = random.integers(count)
        c[balancing] -= z @ c / z[balancing]
        electrons = oxidized.get("A", 0) * z[0] - sum(
            n * z["AB".index(k)] for k, n in reduced.items()
        )
        if 1 <= electrons <= 4 and c.min() >= 1e-3 and c.max() <= 4e3:
            # Spectators go by concentration, so that more cases share compiled kernels.
            order = [*range(reacting), *(reacting + np.argsort(c[reacting:]))]
            return z[order].tolist(), c[order].tolist(), oxidized, reduced


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=500)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--unbounded", action="store_true", help="let solids dissolve beyond 100 M")
    arguments = parser.parse_args()
    logging.getLogger("enp_dolfinx").setLevel(logging.ERROR)

    steps, balances, failures, warned = [], [], 0, 0
    for seed in range(arguments.first, arguments.first + arguments.count):
        try:
            result = enp.solve(random_case(seed, bounded=not arguments.unbounded))
        except enp.ConvergenceError as error:
            failures += 1
            print(f"Seed {seed}: {error}", flush=True)
            continue
        steps.append(result.iterations["newton"])
        balances.append(max(result.balances.values()))
        warned += bool(result.warnings)
    print(
        f"{len(steps)} of {arguments.count} converged, {warned} with a warning. Worst balance "
        f"{max(balances, default=0):.1e}. Newton steps: median {np.median(steps):g}, most "
        f"{max(steps, default=0)}."
    )
    return int(failures > 0)


if __name__ == "__main__":
    sys.exit(main())
