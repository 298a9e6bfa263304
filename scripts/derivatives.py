"""Checks the derivatives of each packaged example against central differences.

    scripts/env python scripts/derivatives.py              # all of them
    scripts/env python scripts/derivatives.py film spacer

Each example is solved on its mesh as given, so that both sides of a difference have the same one. A
sweep is solved at its middle value. The three parameters that matter most to the first output are
checked, and so is the strongest of the flow's. It passes if every d ln(output) / d ln(parameter)
agrees to 1e-4 of the largest.
"""

import argparse
import dataclasses
import functools
import logging
import sys

from mpi4py import MPI

import enp_dolfinx as enp
from enp_dolfinx.examples import example_names
from enp_dolfinx.model.variants.numbers import number_at, with_shifted_number
from enp_dolfinx.values.keys import split_key

AGREEMENT = 1e-4
STEP = 2e-3  # of a parameter, where the solver's error and the curvature matter about alike
STRONGEST = 3


def as_checked(name: str) -> enp.Case:
    edits: dict[str, object] = {"discretization.tolerance": "none"}
    case = enp.load_case(name)
    if isinstance(case.study, enp.Transient):  # the two sides take other steps
        edits["study.tolerance"] = 1e-7
    elif case.study:
        middle = case.study.values[len(case.study.values) // 2]
        edits |= {"study.values": [middle], case.study.parameter: middle}
    case = enp.load_case(name, edits)
    return case if isinstance(case.study, enp.Transient) else dataclasses.replace(case, study=None)


def last_value(case: enp.Case, output: str) -> float:
    point = enp.solve(case).summary()["points"][-1]
    return functools.reduce(dict.__getitem__, split_key(output), point)


def disagreement(name: str) -> tuple[float, str]:
    case = as_checked(name)
    wanted = enp.Derivatives("all")
    result = enp.solve(dataclasses.replace(case, derivatives=wanted))
    output, found = next(iter(result.sensitivities.items()))
    ranked = sorted(found, key=lambda key: -abs(found[key]))
    of_flow = [key for key in ranked if key.startswith("flow.") or key.endswith("velocity")]
    keys = list(dict.fromkeys(ranked[:STRONGEST] + of_flow[:1]))
    value = last_value(case, output)
    misses = []
    for key in keys:
        shift = STEP * number_at(case, key) / max(1, abs(found[key]))
        above, below = (
            last_value(with_shifted_number(case, key, own), output) for own in (shift, -shift)
        )
        difference = (above - below) / (2 * shift) * number_at(case, key) / value
        misses.append(abs(difference - found[key]) / abs(found[ranked[0]]))
    return max(misses), f"{output} by {', '.join(keys)}"


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("examples", nargs="*", default=example_names())
    logging.getLogger("enp_dolfinx").setLevel(logging.ERROR)
    worst = 0.0
    for name in parser.parse_args().examples:
        miss, about = disagreement(name)
        worst = max(worst, miss)
        if MPI.COMM_WORLD.rank == 0:
            print(f"{name}: {miss:.1e} ({about})", flush=True)
    return int(not worst <= AGREEMENT)


if __name__ == "__main__":
    sys.exit(main())
