"""Brings compositions to the equilibrium of their bulk reactions."""

import dataclasses
import math
from collections.abc import Mapping, Sequence

import numpy as np

from ..errors import InputError
from .boundaries import Feed
from .bulk import BulkReaction
from .case import Case
from .stoichiometry import null_space

_LARGEST_STEP = 3.0  # in the logarithm of a concentration


def equilibrate(case: Case) -> Case:
    """The case with its bulk, and each inlet and reservoir, at equilibrium.

    This counts the reversible reactions of mass action, and keeps all that they conserve. A feed
    that varies in space or time stays as it is.
    """
    if not isinstance(case, Case):
        raise InputError(f"expected an enp.Case, not {case!r:.100}.")
    before = {s.name: s.concentration for s in case.species}
    bulk = equilibrium(before, case.bulk_reactions)

    def settled(feed: Feed) -> Feed:
        given = before | dict(feed.concentrations)
        if all(isinstance(value, float) for value in given.values()):
            given = equilibrium(given, case.bulk_reactions)
        return dataclasses.replace(feed, concentrations=given)

    return dataclasses.replace(
        case,
        species=[dataclasses.replace(s, concentration=bulk[s.name]) for s in case.species],
        boundaries=[
            settled(b) if isinstance(b, Feed) and b.concentrations else b for b in case.boundaries
        ],
    )


def equilibrium(given: Mapping[str, float], reactions: Sequence[BulkReaction]) -> dict[str, float]:
    """Newton's method on the logarithms, which keeps every concentration positive and precise."""
    active = _able_to_run(given, [r for r in reactions if r.forward and r.backward])
    if not active:
        return dict(given)
    names = sorted({k for reaction in active for k in reaction.participants})
    amounts = np.array([given[k] for k in names])
    changes = np.array([[r.produced(k) for k in names] for r in active])
    constants = np.array([math.log(r.sides[0][0]) - math.log(r.sides[1][0]) for r in active])
    logs = np.log(np.where(amounts > 0, amounts, 1e-6 * (amounts.max() or 1)))
    logs += np.linalg.lstsq(changes, constants - changes @ logs, rcond=None)[0]

    with np.errstate(all="ignore"):
        for _ in range(1000):
            # Each total is led by an abundant species that the others lack, so none is lost.
            order, c = np.argsort(logs), np.exp(logs)
            totals = np.reshape(null_space(changes[:, order].tolist()), (-1, len(names)))
            totals = totals[:, np.argsort(order)]
            slopes = totals * c @ totals.T
            sizes = np.diag(slopes)[:, None]
            if not (np.isfinite(slopes).all() and sizes.all()):
                break
            excess = (totals @ amounts - totals @ c) / sizes[:, 0]
            step = np.linalg.lstsq(slopes / sizes, excess, rcond=None)[0] @ totals
            logs += step / max(1, np.abs(step).max() / _LARGEST_STEP)
            if np.abs(step).max() < 1e-12:
                return {**given, **dict(zip(names, np.exp(logs).tolist(), strict=True))}
    raise InputError("no equilibrium was found. Check the constants' units.", "bulk_reactions")


def _able_to_run(given: Mapping[str, float], reactions: list[BulkReaction]) -> list[BulkReaction]:
    """Those that have a whole side there, or made by others."""
    present, active = {name for name, value in given.items() if value}, []
    for _ in reactions:
        active = [r for r in reactions if any(side.keys() <= present for _, side in r.sides)]
        present |= {k for reaction in active for k in reaction.participants}
    return active
