"""The largest value of a polynomial, which may lie between the points at which it is known."""

import basix
import numpy as np
from mpi4py import MPI

from ..meshing.arrays import Floats

_CANDIDATES = 8  # polynomials whose peaks are looked at closely
_ZOOMS = 12  # each halves the lattice, so the peak is found to 1e-7 of the polynomial's range
_CHUNK = 10_000  # polynomials


class Polynomials:
    """Polynomials on a reference cell, each given by its values at the same `points`. If there are
    more points than coefficients, it is their best fit."""

    def __init__(self, cell: basix.CellType, degree: int, points: Floats) -> None:
        self._cell = cell
        self._degree = degree
        self._coefficients_of = np.linalg.pinv(self._basis_at(points))
        self._lattice = basix.create_lattice(
            cell, 2 * degree + 2, basix.LatticeType.equispaced, True
        )

    def at(self, values: Floats, points: Floats) -> Floats:
        """The polynomials that have these `values`, one in each row, at other points."""
        return np.asarray(values @ (self._basis_at(points) @ self._coefficients_of).T)

    def peak(self, values: Floats) -> tuple[float, int]:
        """The largest value that any of the polynomials takes, and the row of that one. Rows that
        hold NaN are passed over. With none left, it is -inf."""
        rough = np.full(len(values), -np.inf)
        for first in range(0, len(values), _CHUNK):
            on_lattice = self.at(values[first : first + _CHUNK], self._lattice)
            rough[first : first + _CHUNK] = np.nan_to_num(on_lattice.max(axis=1), nan=-np.inf)
        candidates = [row for row in np.argsort(-rough)[:_CANDIDATES] if rough[row] > -np.inf]
        peaks = [(self._zoomed_peak(values[row]), int(row)) for row in candidates]
        return max(peaks, default=(-np.inf, -1))

    def global_peak(self, values: Floats, comm: MPI.Comm) -> tuple[float, int | None]:
        """The largest value over all ranks, and its row on the one rank that has it. On the others,
        the row is None. Collective."""
        local_peak, row = self.peak(values)
        peak, owner = comm.allreduce((local_peak, comm.rank), MPI.MAXLOC)
        is_here = owner == comm.rank and row >= 0
        return peak, row if is_here else None

    def place_of_peak(self, values: Floats) -> Floats:
        """The reference point at which one polynomial is largest.

        The lattice shrinks toward its best point, again and again, and so stays inside the cell.
        """
        best = self._lattice[self.at(values, self._lattice).argmax()]
        for zoom in range(1, _ZOOMS + 1):
            lattice = np.vstack([best, best + (self._lattice - best) / 2**zoom])
            best = lattice[self.at(values, lattice).argmax()]
        return np.asarray(best)

    def _zoomed_peak(self, values: Floats) -> float:
        return float(self.at(values, self.place_of_peak(values)[None]).item())

    def _basis_at(self, points: Floats) -> Floats:
        kind = basix.PolynomialType.legendre
        points = np.ascontiguousarray(points)
        return np.asarray(basix.tabulate_polynomials(kind, self._cell, self._degree, points).T)
