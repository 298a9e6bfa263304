"""Weighted sums of results, whatever their shape."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from typing import Any, TypeVar

import numpy as np

from ...meshing.arrays import Floats

T = TypeVar("T")


class Blend:
    """Interpolates some results, from those at the ends of time steps, which are its anchors.

    Args:
        weights: By result and anchor. Each row adds up to 1.
        nearest: By result, the anchor that follows it.
    """

    def __init__(self, weights: Floats, nearest: Sequence[int]) -> None:
        self.weights = weights
        self.nearest = nearest

    def arrays(self, at_anchors: Sequence[Any]) -> Floats:
        """An array for each result, from one for each anchor. What does not change stays the same
        to the last digit."""
        stacked = np.asarray(at_anchors)
        changes = (stacked - stacked[-1]).reshape(len(stacked), -1)
        blended = (self.weights @ changes).reshape(len(self.weights), *stacked.shape[1:])
        blended += stacked[-1]
        return np.asarray(blended)

    def trees(self, at_anchors: Sequence[T]) -> list[T]:
        """The same for floats in nested tables and dataclasses. What is no float, or has no value
        at some anchor, is taken from the nearest anchor."""
        last: Any = at_anchors[-1]
        if isinstance(last, float) and all(map(_is_finite, at_anchors)):
            return list(self.arrays(at_anchors).tolist())
        if isinstance(last, Mapping) and last and _have_same_keys(at_anchors):
            return self._tables(at_anchors, last.keys())  # type: ignore[arg-type, return-value]
        if dataclasses.is_dataclass(last):
            attributes = self._tables([vars(tree) for tree in at_anchors], vars(last).keys())
            kind: Any = type(last)
            return [instance_with(kind, of_result) for of_result in attributes]
        return [at_anchors[anchor] for anchor in self.nearest]

    def _tables(self, tables: Sequence[Mapping[str, Any]], keys: Any) -> list[dict[str, Any]]:
        columns = [self.trees([table[key] for table in tables]) for key in keys]
        return [dict(zip(keys, row)) for row in zip(*columns)]  # noqa: B905 - strict is slow


def _is_finite(value: Any) -> bool:
    return isinstance(value, float) and math.isfinite(value)


def _have_same_keys(tables: Sequence[Any]) -> bool:
    keys = tables[-1].keys()
    return all(table.keys() == keys for table in tables)


def instance_with(frozen_class: type[T], attributes: dict[str, Any]) -> T:
    """An instance of a dataclass that has these attributes. Its constructor would take ten times
    as long."""
    instance = object.__new__(frozen_class)
    object.__setattr__(instance, "__dict__", attributes)
    return instance
