"""The result of a study."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import ufl
from dolfinx import fem
from dolfinx.fem.petsc import NonlinearProblem
from dolfinx.mesh import Mesh
from petsc4py import PETSc

from ..errors import InputError, suggest
from ..meshing.arrays import Floats
from ..model.case import Case
from ..version import __version__
from .io.folder import PROGRAM
from .io.saved import Saved
from .io.summary_text import Entries, as_strict_json
from .keeping import Contents
from .point import Point
from .postprocess.profiles import Profile
from .postprocess.solution import Solution
from .report import pictures
from .report.presenting import add_pictures
from .saving import save_data

if TYPE_CHECKING:
    from matplotlib.figure import Figure

SUMMARY_FORMAT = 1


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Result(Point):
    """The last point of a study, with its fields, which are distributed. See also `Point`.

    Call its methods on every rank. One that was loaded has no residual, problem or snes.

    MPI can hold only a hundred or so meshes. If you keep more results than that, the oldest put
    their fields aside and become like loaded ones. Then `fields` and `mesh`, too, must be used on
    every rank.

    Attributes:
        case: If loaded, that of its own point, or None if that held Python objects.
        points: The numbers of every point so far.
        warnings: Those of every point so far.
        seconds: The "total", and what went to "mesh", "compile", "solve" and "estimate".
        solve_phases: The seconds of each part of the solve.
        peak_memory_mb: Summed over the ranks.
        rank_memory_mb: The peak of the rank that needed most.
        eliminated: The species that follows from electroneutrality.
        notes: What was converted in the mesh, or chosen where the case leaves a level open.
    """

    case: Case | None
    points: tuple[Point, ...]
    seconds: Mapping[str, float]
    solve_phases: Mapping[str, float]
    peak_memory_mb: float
    rank_memory_mb: float
    eliminated: str
    notes: tuple[str, ...]
    linear_solver: str
    _about: Mapping[str, Any]  # what the summary says of the whole study, as strict JSON
    _size: Mapping[str, int]  # and of this point's mesh
    _contents: Contents
    _saved: Saved

    @property
    def fields(self) -> Mapping[str, fem.Function]:
        """Every species and "potential", as DOLFINx Functions."""
        return self._solution.fields

    @property
    def residual(self) -> tuple[ufl.Form, ...]:
        """The UFL form of each equation, in the order of the scaled unknowns `problem.u`."""
        return self._contents.solver.residual

    @property
    def problem(self) -> NonlinearProblem | None:
        """The DOLFINx NonlinearProblem of the fields."""
        return self._contents.solver.problem

    @property
    def snes(self) -> PETSc.SNES | None:
        """What solved it, together with any electrode's unknown potential."""
        return self._contents.solver.snes

    @property
    def mesh(self) -> Mesh:
        """The refined mesh that the fields live on, in metres."""
        return self.fields["potential"].function_space.mesh

    def profile(self, electrode: str) -> dict[str, Floats]:
        """The columns of an electrode's table, as arrays."""
        return self._profile(electrode).table()

    def ionic_current(self) -> fem.Function:
        """The current density in the electrolyte, a vector in A/m²."""
        return self._solution.ionic_current()

    def velocity(self) -> fem.Function:
        """In m/s, as transport saw it, if it was computed or projected."""
        return self._of_flow("velocity", "Set flow.model or flow.project.")

    def pressure(self) -> fem.Function:
        """In Pa, of a computed flow. It is near 0 at the outlets."""
        return self._of_flow("pressure", "Set flow.model.")

    def plot_fields(self, names: Sequence[str] | None = None) -> "Figure":
        """Maps of these fields or of all, stretched to show thin layers. 3D shows a section."""
        known = pictures.shown_fields(self)
        names = [names] if isinstance(names, str) else list(names or known)
        for name in names:
            _check_known("field", name, known)
        return pictures.fields(pictures.section(self, {name: known[name] for name in names}))

    def plot_layers(self) -> "Figure":
        """The fields against the distance from the middle of each electrode."""
        if not self.electrodes:
            raise InputError("the case has no electrode. Try plot_fields.")
        return pictures.layers(pictures.normals(self))

    def plot_electrode(self, electrode: str) -> "Figure":
        """The current density, overpotentials and concentrations along it."""
        if self.mesh.topology.dim == 1:
            raise InputError("in 1D an electrode is a point. Try plot_layers, or profile.")
        return pictures.electrode(self, electrode, self._profile(electrode))

    def plot_curve(self) -> "Figure":
        """The currents against a sweep's parameter, or against time."""
        if not (self._about["study"] and self.points[0].converged):
            raise InputError("only a study with a converged point has a curve. Give a `study`.")
        return pictures.curve(self)

    def plot_convergence(self) -> "Figure":
        """The residual at each Newton step."""
        return pictures.convergence(self)

    def summary(self) -> dict[str, Any]:
        """The contents of summary.json."""
        return dict(as_strict_json(self._summary()))

    def _summary(self) -> dict[str, Any]:
        """It shares its parts with other summaries, and takes no longer in a long study."""
        study = self._about["study"]
        own = {
            "ranks": self._about["ranks"],
            "eliminated": self.eliminated,
            "linear_solver": self.linear_solver,
            "notes": self.notes,
            "warnings": self.warnings,
            "seconds": self.seconds,
            "solve_phases": self.solve_phases,
            "peak_memory_mb": self.peak_memory_mb,
            "rank_memory_mb": self.rank_memory_mb,
        }
        return {
            "format": SUMMARY_FORMAT,
            "program": PROGRAM,
            "version": __version__,
            "converged": self.converged,
            "complete": self.converged
            and len(self.points) == len(study["values"] if study else [0]),
            "study": study,
            **self._size,
            **as_strict_json(own),
            "points": Entries(self.points),
            **{key: self._about[key] for key in ("case", "mesh_sha256", "versions")},
        }

    def save(self, folder: str | os.PathLike[str], *, plots: bool = True) -> None:
        """Write the summary, report, tables, plots, checkpoint, and fields for ParaView.

        The files of this study's earlier points stay. Any other results in the folder go. The
        plots come last, and one that cannot be drawn is only logged as a warning.
        """
        save_data(self, Path(folder))
        if plots:
            add_pictures(self, Path(folder))

    @property
    def _solution(self) -> Solution:
        return self._contents.solution

    @property
    def _suffix(self) -> str:
        """Of the names of this point's files."""
        return f"-{len(self.points):04}" if self._about["study"] else ""

    def _of_flow(self, name: str, advice: str) -> fem.Function:
        if name not in (flow := self._solution.flow()):
            raise InputError(f"this result has no {name} of its own. {advice}")
        return flow[name]

    def _profile(self, electrode: str) -> Profile:
        _check_known("electrode", electrode, self.electrodes)
        profile: Profile = self.mesh.comm.bcast(self._solution.profile(electrode))
        return profile

    def __repr__(self) -> str:
        currents = {name: electrode.current for name, electrode in self.electrodes.items()}
        return f"<Result converged={self.converged} currents={currents}>"


def _check_known(kind: str, name: str, known: Mapping[str, object]) -> None:
    if name not in known:
        raise InputError(f"there is no {kind} '{name}'. {suggest(name, known)}")
