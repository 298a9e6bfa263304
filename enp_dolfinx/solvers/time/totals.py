"""Sums of amounts, from the unknowns' nodal values."""

from collections.abc import Mapping, Sequence

import numpy as np
import ufl
from dolfinx import fem, la

from ...fem.jit import Compiler
from ...meshing.arrays import Floats
from ...parallel import global_sum
from ...physics.system import CNPSystem


def volume_shares(system: CNPSystem, compiler: Compiler) -> Floats:
    """The weight of each owned node in a mean."""
    vector = fem.assemble_vector(compiler.form(ufl.TestFunction(system.space) * system.scheme.dx))
    vector.scatter_reverse(la.InsertMode.add)
    volumes = vector.array[: system.space.dofmap.index_map.size_local]
    return np.asarray(volumes / system.mesh.comm.allreduce(volumes.sum()))


def on_concentrations(system: CNPSystem, sums: Sequence[Mapping[str, float]]) -> Floats:
    """The weight of each kept species in each sum, with the eliminated ion written by them."""
    m, kept = system.scales.eliminated, system.scales.kept
    rows = [[w.get(s.name, 0) - w.get(m.name, 0) * s.charge / m.charge for s in kept] for w in sums]
    return np.reshape(rows, (len(sums), len(kept)))


class Totals:
    """What a closed cell keeps. The scheme does so exactly, but each solve leaves an error, and
    these would add up over the steps."""

    def __init__(
        self, system: CNPSystem, sums: Sequence[Mapping[str, float]], shares: Floats
    ) -> None:
        self._comm, self._shares = system.mesh.comm, shares
        scales = [system.scales.concentrations[name] for name in system.kept]
        self._weights = on_concentrations(system, sums) * scales

    def of(self, concentrations: Floats) -> Floats:
        return self._weights @ self._means(concentrations)

    def restore(self, concentrations: Floats, totals: Floats) -> None:
        """By the least relative change."""
        if len(totals):
            sizes = np.abs(concentrations)
            slopes = self._weights * self._means(sizes)
            norms = np.abs(slopes).sum(axis=1) + np.finfo(float).tiny
            lacking = (totals - self.of(concentrations)) / norms
            factors = np.linalg.lstsq(slopes / norms[:, None], lacking, rcond=1e-12)[0]
            concentrations += factors[:, None] * sizes

    def _means(self, fields: Floats) -> Floats:
        return global_sum(self._comm, fields[:, : len(self._shares)] @ self._shares)
