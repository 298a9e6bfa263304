"""The result of a study."""

import math
import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import ufl
from dolfinx import fem
from dolfinx.fem.petsc import NonlinearProblem
from dolfinx.mesh import Mesh
from petsc4py import PETSc

from ..errors import InputError, suggest
from ..forms.cnp import Floats
from ..model.case import Case
from ..version import __version__
from .folder import PROGRAM
from .point import Point, summary_entry
from .saving import Saved, save
from .solution import Solution

SUMMARY_FORMAT = 1


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Result(Point):
    """The last point of a study, with its fields, which are distributed. See also `Point`.

    Attributes:
        points: The numbers of every point so far.
        warnings: Those of every point so far.
        fields: Every species and "potential", as DOLFINx Functions.
        seconds: The "total", and what went to "mesh", "compile", "solve" and "estimate".
        solve_phases: The seconds of each part of the solve.
        peak_memory_mb: Summed over the ranks.
        rank_memory_mb: The peak of the rank that needed most.
        eliminated: The species that follows from electroneutrality.
        notes: What was chosen where the case leaves a level open.
        residual: The UFL form of each equation, in the order of the scaled unknowns `problem.u`.
        problem: The DOLFINx NonlinearProblem of the fields.
        snes: What solved it, together with any electrode's unknown potential.
    """

    case: Case
    points: tuple[Point, ...]
    fields: Mapping[str, fem.Function]
    seconds: Mapping[str, float]
    solve_phases: Mapping[str, float]
    peak_memory_mb: float
    rank_memory_mb: float
    eliminated: str
    notes: tuple[str, ...]
    linear_solver: str
    residual: tuple[ufl.Form, ...]
    problem: NonlinearProblem
    snes: PETSc.SNES
    _solution: Solution
    _saved: Saved

    @property
    def mesh(self) -> Mesh:
        """The refined mesh that the fields live on, in metres."""
        return self.fields["potential"].function_space.mesh

    def profile(self, electrode: str) -> dict[str, Floats]:
        """The columns of an electrode's table, as arrays. Call it on every rank."""
        if electrode not in self.electrodes:
            raise InputError(
                f"there is no electrode '{electrode}'. {suggest(electrode, self.electrodes)}"
            )
        profile = self._solution.profile(electrode)
        return dict(self.mesh.comm.bcast(profile and profile.table()))

    def ionic_current(self) -> fem.Function:
        """The current density in the electrolyte, a vector in A/m². Call it on every rank."""
        return self._solution.ionic_current()

    def summary(self) -> dict[str, Any]:
        """The contents of summary.json."""
        topology, sweep = self.mesh.topology, self.case.study
        space = self.fields["potential"].function_space
        summary = {
            "format": SUMMARY_FORMAT,
            "program": PROGRAM,
            "version": __version__,
            "converged": self.converged,
            "complete": self.converged and len(self.points) == (len(sweep.values) if sweep else 1),
            "study": sweep
            and {"type": "sweep", "parameter": sweep.parameter, "values": sweep.values},
            "dofs": self.problem.x.getSize(),
            "cells": topology.index_map(topology.dim).size_global,
            "dimension": topology.dim,
            "degree": space.element.basix_element.degree,
            "ranks": self.mesh.comm.size,
            "eliminated": self.eliminated,
            "linear_solver": self.linear_solver,
            "seconds": self.seconds,
            "solve_phases": self.solve_phases,
            "peak_memory_mb": self.peak_memory_mb,
            "rank_memory_mb": self.rank_memory_mb,
            "notes": self.notes,
            "warnings": self.warnings,
            "points": list(map(summary_entry, self.points)),
        }
        return {key: _as_strict_json(value) for key, value in summary.items()}

    def save(self, folder: str | os.PathLike[str], *, plots: bool = True) -> None:
        """Write the summary, tables, plots, and fields for ParaView. Call it on every rank.

        The files of this sweep's earlier points stay. Any other results in the folder go.
        """
        save(self, self._solution, Path(folder), self._saved, plots)

    def __repr__(self) -> str:
        currents = {name: electrode.current for name, electrode in self.electrodes.items()}
        return f"<Result converged={self.converged} currents={currents}>"


def _as_strict_json(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _as_strict_json(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_as_strict_json(item) for item in value]
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    return value
