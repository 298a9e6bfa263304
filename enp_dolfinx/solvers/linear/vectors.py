"""Reads and writes PETSc vectors that have a block for each field."""

from collections.abc import Sequence

import numpy as np
from petsc4py import PETSc

from ...meshing.arrays import Floats
from ...problem.unknown import Unknown


def blocks_of(vector: PETSc.Vec) -> Sequence[PETSc.Vec]:
    """The blocks of a nested vector. Any other vector is its own only block."""
    return vector.getNestSubVecs() if vector.type == "nest" else [vector]


def values_of(vector: PETSc.Vec) -> Floats:
    """A copy of this rank's values, of one block after another."""
    return np.concatenate([block.array_r for block in blocks_of(vector)])


def fill(vector: PETSc.Vec, *arrays: Floats) -> None:
    """Fill a vector from the arrays in turn, as far as the vector goes: only rank 0 has room for
    the scalars."""
    remaining = np.concatenate(arrays)
    for block in blocks_of(vector):
        block.array_w[:] = remaining[: block.local_size]
        remaining = remaining[block.local_size :]
    vector.stateIncrease()  # or the nest would keep its old norm


def set_unknowns(x: PETSc.Vec, unknowns: Sequence[Unknown]) -> None:
    """Copy each block of x to its unknown, and update the ghosts. Collective."""
    for block, unknown in zip(blocks_of(x), unknowns, strict=True):
        unknown.x.array[: unknown.owned] = block.array_r
        unknown.x.scatter_forward()
