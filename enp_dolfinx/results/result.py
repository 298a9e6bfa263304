"""The result of a study."""

import dataclasses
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

from ..diagnostics import notes_in
from ..errors import InputError, suggest
from ..meshing.arrays import Floats
from ..model.case import Case
from ..version import __version__
from .io.folder import PROGRAM
from .io.saved import SavedFolders
from .io.summary_text import PointEntries, as_strict_json
from .keeping import ResultContents
from .point import Point
from .postprocess.profiles import Profile
from .postprocess.solution import Solution
from .report import pictures, plots, sampling
from .report.presenting import add_pictures
from .saving import save_data

if TYPE_CHECKING:
    from matplotlib.figure import Figure

SUMMARY_FORMAT = 1


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Result(Point):
    """The outcome of a study: the numbers of every point, and the fields of the last point.

    `solve` and `load_result` return one. It has all the attributes of a `Point`, such as
    ``electrodes`` and ``probes``, with the values of its last point. In a parallel run the fields
    are distributed over the ranks, so call the methods on every rank.

    MPI can hold only about a hundred meshes at once. If you keep more results than that, the oldest
    store their fields as plain arrays, and rebuild them when you use them. They lose `residual`,
    `problem` and `snes`, and their `fields` and `mesh` must then be used on every rank too.

    Attributes:
        case: The `Case` that was solved. A loaded result has the case of its own point, or None
            if that case held Python objects, such as a function.
        points: A `Point` for each solve of a sweep or output time of a transient, so far.
        diagnostics: Each `Diagnostic` about the case, and about all points so far.
        seconds: The "total" time in s, and the parts of it that went to the "mesh", to
            "compile", to "solve", to "estimate" the error and to the "derivatives".
        solve_phases: The time in s of each phase of the solve.
        peak_memory_mb: The peak memory in MiB, summed over the ranks.
        rank_memory_mb: The peak memory in MiB of the rank that needed most.
        eliminated: The name of the ion whose concentration followed from electroneutrality. It is
            None in a well-stirred bath, and with no ions.
        linear_solver: A description of the linear solver that ran.
        adaptation: With a tolerance, a table for each mesh that was tried, with its "dofs"
            (unknowns), its "degree" and its largest relative "error". Otherwise it is empty.

    Example:
        >>> import enp_dolfinx as enp
        >>> result = enp.solve(enp.load_case("film"))
        >>> print(f"{result.electrodes['xmin'].current:.2f} A/m²")
        -43.95 A/m²
        >>> print(f"{result.probes['surface']['Ag']:.2f} mol/m³")
        3.10 mol/m³
        >>> print(f"{result.profile('xmin')['overpotential.silver'][0]:.4f} V")
        -0.0499 V
        >>> sorted(result.fields)
        ['Ag', 'NO3', 'potential']
    """

    case: Case | None
    points: tuple[Point, ...]
    seconds: Mapping[str, float]
    solve_phases: Mapping[str, float]
    peak_memory_mb: float
    rank_memory_mb: float
    eliminated: str | None
    linear_solver: str
    adaptation: tuple[Mapping[str, Any], ...]
    _about: Mapping[str, Any]  # what the summary says of the whole study, as strict JSON
    _size: Mapping[str, int]  # what the summary says of this point's mesh
    _contents: ResultContents
    _saved: SavedFolders

    @property
    def notes(self) -> tuple[str, ...]:
        """Sentences on what the program chose or worked out, such as what it took as 0 V."""
        return notes_in(self.diagnostics)

    @property
    def fields(self) -> Mapping[str, fem.Function]:
        """A DOLFINx Function for each species, in mol/m³, and for the "potential", in V.

        A well-stirred bath has only the potential.
        """
        return self._solution.fields

    @property
    def residual(self) -> tuple[ufl.Form, ...]:
        """The UFL form of each equation, in the order of the scaled unknowns ``problem.u``.

        It is empty for a loaded result.
        """
        return self._contents.solver.residual

    @property
    def problem(self) -> NonlinearProblem | None:
        """The DOLFINx NonlinearProblem of the fields, or None for a loaded result."""
        return self._contents.solver.problem

    @property
    def snes(self) -> PETSc.SNES | None:
        """The PETSc nonlinear solver (SNES) that found the solution, or None for a loaded result.

        Its unknowns are the fields, and the potential of any electrode whose current is given.
        """
        return self._contents.solver.snes

    @property
    def mesh(self) -> Mesh:
        """The DOLFINx mesh of the fields, after any refinement, with coordinates in m."""
        return self.fields["potential"].function_space.mesh

    def profile(self, electrode: str) -> dict[str, Floats]:
        """Give the distribution of current, overpotential and concentration over an electrode.

        Args:
            electrode: The name of the electrode.

        Returns:
            A table of NumPy arrays, with one entry for each sample point on the electrode. The
            keys are the coordinates ("x" and so on, in m), the "area" that each point stands
            for, the total "current_density" (A/m²), "current_density.NAME" and
            "overpotential.NAME" (V) for each reaction, "concentration.NAME" (mol/m³) for each
            species, the electrolyte's "potential" (V), and any "pH". In 2D the points are in
            order, and "distance" is the length along the electrode, in m. With a `Deposit`, it
            has the "growth_rate" (m/s) and the "current_efficiency", and in a transient the
            "thickness" (m).

        Raises:
            InputError: The case has no such electrode.
        """
        return self._profile(electrode).table()

    def ionic_current(self) -> fem.Function:
        """Compute the current density in the electrolyte.

        Returns:
            A vector DOLFINx Function, in A/m².
        """
        return self._solution.ionic_current()

    def velocity(self) -> fem.Function:
        """Give the velocity that carried the species, if the flow was computed or projected.

        Returns:
            A vector DOLFINx Function, in m/s.

        Raises:
            InputError: The flow was neither computed nor projected.
        """
        return self._flow_field("velocity", "Set flow.model or flow.project.")

    def pressure(self) -> fem.Function:
        """Give the pressure of a computed flow.

        Returns:
            A DOLFINx Function in Pa, which is near 0 at the outlets, or with none, on average.

        Raises:
            InputError: The flow was not computed.
        """
        return self._flow_field("pressure", "Set flow.model.")

    def plot_fields(self, names: Sequence[str] | None = None) -> "Figure":
        """Draw the fields: as curves in 1D, as maps in 2D, and as maps of a section in 3D.

        A map is to scale, and has a close-up beside it for each electrode whose layer is thin.

        Args:
            names: The fields to draw: species, "potential", and where the result has them, "pH",
                "speed" and "pressure". Default: all of them, except a potential that is 0
                everywhere.

        Returns:
            A matplotlib Figure.

        Raises:
            InputError: The result has no field of one of these names.
        """
        available = sampling.drawable_fields(self) if names else sampling.default_fields(self)
        names = [names] if isinstance(names, str) else list(names or available)
        for name in names:
            _check_name("field", name, available)
        chosen = {name: available[name] for name in names}
        return plots.fields(pictures.section(self, chosen))

    def plot_mesh(self) -> "Figure":
        """Draw the cell to scale, with its boundaries and its mesh, and close-ups of thin layers.

        Returns:
            A matplotlib Figure.

        Raises:
            InputError: The case is 1D.
        """
        if self.mesh.topology.dim == 1:
            raise InputError("a 1D cell has no shape to draw. Try plot_fields.")
        draw = pictures.mesh_drawer(self, pictures.section(self, self.fields))
        return draw()

    def plot_layers(self) -> "Figure":
        """Draw the diffusion layers: each field against the distance from each electrode's middle.

        Returns:
            A matplotlib Figure.

        Raises:
            InputError: The case has no electrode.
        """
        if not self.electrodes:
            raise InputError("the case has no electrode. Try plot_fields.")
        return plots.layers(sampling.sample_normals(self))

    def plot_electrode(self, electrode: str) -> "Figure":
        """Draw the current density, the overpotentials and the concentrations along an electrode.

        Args:
            electrode: The name of the electrode.

        Returns:
            A matplotlib Figure.

        Raises:
            InputError: The case has no such electrode, or is 1D, where an electrode is a point.
        """
        if self.mesh.topology.dim == 1:
            raise InputError("in 1D an electrode is a point. Try plot_layers, or profile.")
        profile = self._profile(electrode)
        return plots.electrode(pictures.electrode_title(self, electrode), profile)

    def plot_curve(self) -> "Figure":
        """Draw the currents against a sweep's parameter, or against time.

        Returns:
            A matplotlib Figure.

        Raises:
            InputError: The case has no sweep or transient, or none of its points converged.
        """
        if not (self._about["study"] and self.points[0].converged):
            raise InputError("only a study with a converged point has a curve. Give a `study`.")
        return plots.curve(self._about, self.points, self._cell_dimension)

    def plot_sensitivities(self) -> "Figure":
        """Draw, for each output, a bar for each parameter that it depends on, the longest first.

        Returns:
            A matplotlib Figure.

        Raises:
            InputError: The case asks for no derivatives.
        """
        if not self.sensitivities:
            raise InputError("the result has no sensitivities. Give the case `derivatives`.")
        return plots.sensitivities(self.sensitivities, pictures.point_title(self))

    def plot_convergence(self) -> "Figure":
        """Draw the norm of the residual at each Newton step.

        Returns:
            A matplotlib Figure.
        """
        return plots.convergence(self.points)

    def summary(self) -> dict[str, Any]:
        """Collect the numbers of the whole study.

        Returns:
            The contents of summary.json, as dictionaries and lists, in SI units.
        """
        return dict(as_strict_json(self._summary()))

    def _summary(self) -> dict[str, Any]:
        """Return the summary, which shares the entries of its points with earlier ones.

        So a long study does not slow it, and it must not be changed or handed to a user.
        """
        study = self._about["study"]
        planned_points = len(study["values"]) if study else 1
        about_run = {
            "ranks": self._about["ranks"],
            "field_units": self._about["field_units"],
            "eliminated": self.eliminated,
            "conductivity": self.conductivity,
            "linear_solver": self.linear_solver,
            "adaptation": self.adaptation,
            "notes": self.notes,
            "warnings": self.warnings,
            "diagnostics": list(map(dataclasses.asdict, self.diagnostics)),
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
            "complete": self.converged and len(self.points) == planned_points,
            "study": study,
            **self._size,
            **as_strict_json(about_run),
            "points": PointEntries(self.points),
            "case": self._about["case"],
            "mesh_sha256": self._about["mesh_sha256"],
            "versions": self._about["versions"],
        }

    def save(self, folder: str | os.PathLike[str], *, plots: bool = True) -> None:
        """Write the output folder, as ``enp run`` does.

        The folder gets the summary, the report, the tables, the plots, a checkpoint, and the fields
        for ParaView. Files of this study's earlier points stay, and any other result in the folder
        is replaced. A plot that cannot be drawn is only logged as a warning.

        Args:
            folder: The path of the folder, which is created if need be.
            plots: Whether to draw the pictures. Leave them out to save a study's points quickly.

        Raises:
            InputError: The folder cannot be written, holds later points of this study, or has a
                file of yours that would be overwritten.
        """
        save_data([self], Path(folder))
        if plots:
            add_pictures(self, Path(folder))

    @property
    def _solution(self) -> Solution:
        return self._contents.solution

    @property
    def _cell_dimension(self) -> int:
        return self._solution.domain.frame.cell_dimension

    @property
    def _suffix(self) -> str:
        """The ending of the names of this point's files, such as "-0003"."""
        return f"-{len(self.points):04}" if self._about["study"] else ""

    def _flow_field(self, name: str, advice: str) -> fem.Function:
        flow = self._solution.flow()
        if name not in flow:
            raise InputError(f"this result has no {name} of its own. {advice}")
        return flow[name]

    def _profile(self, electrode: str) -> Profile:
        """Return an electrode's table on every rank. Collective."""
        _check_name("electrode", electrode, self.electrodes)
        profile: Profile = self.mesh.comm.bcast(self._solution.profile(electrode))
        if profile is None and self._about["case"]["boundaries"][electrode]["type"] == "collector":
            raise InputError(
                f"'{electrode}' is a collector, whose reactions run in a volume. Their "
                'distribution is the field "reaction_current".'
            )
        return profile

    def __repr__(self) -> str:
        currents = {name: electrode.current for name, electrode in self.electrodes.items()}
        return f"<Result converged={self.converged} currents={currents}>"


def _check_name(kind: str, name: str, choices: Mapping[str, object]) -> None:
    if name not in choices:
        raise InputError(f"there is no {kind} '{name}'. {suggest(name, choices)}")
