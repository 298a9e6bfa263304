"""The mean of each unknown."""

from collections.abc import Sequence

import numpy as np
import ufl

from ..fem.integrals import assemble_owned_entries
from ..fem.jit import Compiler
from ..meshing.arrays import Floats
from ..parallel import global_sum
from .layout import Layout


class Means:
    """The mean of each unknown over what it fills of its part of the domain. All is collective.

    Attributes:
        shares: By unknown, the weight of each owned node in its mean.
    """

    def __init__(self, layout: Layout, compiler: Compiler) -> None:
        self._comm = layout.comm
        self._forms = compiler.forms(
            [u.volume_fraction * ufl.TestFunction(u.function_space) * u.measure for u in layout]
        )
        self.follow_numbers()

    def follow_numbers(self) -> None:
        """Take on the present volume fractions."""
        self.shares: list[Floats] = []
        for form in self._forms:
            volumes = assemble_owned_entries(form)
            self.shares.append(volumes / self._comm.allreduce(volumes.sum()))

    def __call__(self, fields: Sequence[Floats]) -> Floats:
        """The means, from the nodal values of each unknown."""
        pairs = zip(fields, self.shares, strict=True)
        return global_sum(self._comm, [field[: len(share)] @ share for field, share in pairs])

    def restore(self, fields: Sequence[Floats], weights: Floats, totals: Floats) -> None:
        """Change the `fields` in place so that `weights @ means` equals the `totals`.

        Each field grows by a factor times its own magnitude, and the factors are the least that do.
        """
        magnitudes = [np.abs(field) for field in fields]
        slopes = weights * self(magnitudes)  # of each total, by each field's factor
        row_norms = np.abs(slopes).sum(axis=1) + np.finfo(float).tiny
        lacking = (totals - weights @ self(fields)) / row_norms
        factors = np.linalg.lstsq(slopes / row_norms[:, None], lacking, rcond=1e-12)[0]
        for field, factor, magnitude in zip(fields, factors, magnitudes, strict=True):
            field += factor * magnitude
