"""The result of a solve."""

import dataclasses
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

from ..model.case import Case
from ..version import __version__
from .folder import PROGRAM, write_folder

SUMMARY_FORMAT = 1


@dataclass(frozen=True)
class ElectrodeResult:
    """Anodic current is positive. It is in A in 3D, A/m in 2D and A/m² in 1D.

    Attributes:
        potential: In V.
        area: In m² in 3D and m in 2D; 1 in 1D.
        reactions: The current of each reaction.
        current_error: An estimate of the discretisation error, or None if none was made.
    """

    potential: float
    current: float
    area: float
    reactions: Mapping[str, float]
    current_error: float | None = None


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Result:
    """All in SI units. Numbers are the same on every rank; fields are distributed.

    Attributes:
        fields: Every species and "potential", as DOLFINx Functions.
        statistics: The "min", "max" and "mean" of each field.
        probes: The value of each field at each probe.
        balances: What is unaccounted for, relatively, of "charge" and of each species.
        iterations: The number of "newton" steps, and of "outer" linear iterations in all.
        inner_iterations: The mean of a solve with a "potential" or a "concentration" block.
        seconds: The "total", and what went to "mesh", "compile" and "solve".
        solve_phases: The seconds of each part of the solve.
        peak_memory_mb: Summed over the ranks.
        rank_memory_mb: The peak of the rank that needed most.
        eliminated: The species that follows from electroneutrality.
        residual: The UFL form of each equation, in the order of the scaled unknowns `problem.u`.
        problem: The DOLFINx NonlinearProblem that was solved.
    """

    case: Case
    converged: bool
    electrodes: Mapping[str, ElectrodeResult]
    fields: Mapping[str, fem.Function]
    statistics: Mapping[str, Mapping[str, float]]
    probes: Mapping[str, Mapping[str, float]]
    balances: Mapping[str, float]
    iterations: Mapping[str, int]
    inner_iterations: Mapping[str, float]
    warnings: tuple[str, ...]
    seconds: Mapping[str, float]
    solve_phases: Mapping[str, float]
    peak_memory_mb: float
    rank_memory_mb: float
    eliminated: str
    linear_solver: str
    residual: tuple[ufl.Form, ...]
    problem: NonlinearProblem

    @property
    def mesh(self) -> Mesh:
        """The refined mesh that the fields live on, in metres."""
        return self.fields["potential"].function_space.mesh

    @property
    def snes(self) -> PETSc.SNES:
        return self.problem.solver

    def summary(self) -> dict[str, Any]:
        """The contents of summary.json."""
        topology = self.mesh.topology
        point = {
            "value": None,
            "converged": self.converged,
            "electrodes": {name: dataclasses.asdict(e) for name, e in self.electrodes.items()},
            "fields": self.statistics,
            "probes": self.probes,
            "balances": self.balances,
            "iterations": self.iterations,
            "inner_iterations": self.inner_iterations,
        }
        summary = {
            "format": SUMMARY_FORMAT,
            "program": PROGRAM,
            "version": __version__,
            "converged": self.converged,
            "dofs": self.problem.x.getSize(),
            "cells": topology.index_map(topology.dim).size_global,
            "dimension": topology.dim,
            "degree": self.case.discretization.degree,
            "ranks": self.mesh.comm.size,
            "eliminated": self.eliminated,
            "linear_solver": self.linear_solver,
            "seconds": self.seconds,
            "solve_phases": self.solve_phases,
            "peak_memory_mb": self.peak_memory_mb,
            "rank_memory_mb": self.rank_memory_mb,
            "warnings": self.warnings,
            "points": [point],
        }
        return {key: _as_strict_json(value) for key, value in summary.items()}

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write summary.json, and fields for ParaView. Call it on every rank."""
        write_folder(Path(folder), self.summary(), list(self.fields.values()))

    def __repr__(self) -> str:
        currents = {name: electrode.current for name, electrode in self.electrodes.items()}
        return f"<Result converged={self.converged} currents={currents}>"


def _as_strict_json(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _as_strict_json(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_as_strict_json(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
