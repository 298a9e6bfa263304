"""The points of a study: the case of each, and what identifies it."""

import dataclasses
import functools
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from mpi4py import MPI

from ..casefile.writer import describe_case, digest_of_file, fingerprints
from ..errors import InputError
from ..model.case import Case, conductors_of
from ..model.meshes import MeshFile
from ..model.review.solvability import check_solvable
from ..model.studies import Sweep, Transient
from ..model.variants.editing import swept_case
from ..results.point import Point
from ..values.units import CURRENTS, Quantity, si_unit_of


class Plan:
    """The points of a case's study, which are numbered from 1. Making it is collective.

    Attributes:
        sweep: The study, if it is a sweep.
        values: The swept value or the time of each point. A case with no study has one point, whose
            value is None.
        mesh_digest: The digest of the mesh's file, if it has one.
    """

    def __init__(self, case: Case, comm: MPI.Comm) -> None:
        study = case.study
        self.case = case
        self.sweep = study if isinstance(study, Sweep) else None
        self.is_transient = isinstance(study, Transient)
        self.values: list[float | None] = [None]
        if study:
            self.values = list(study.values if isinstance(study, Sweep) else study.times)
        self._cases: dict[int, Case] = {}  # by the number of the point
        self._fingerprints: list[dict[str, str]] = [{}]  # by the count of points that they cover
        self.mesh_digest = _mesh_digest(case, comm)
        if not self.sweep:
            check_solvable(case)
        elif not self.sweep.vary:  # so that a bad value is found now, not hours later
            numbers = range(1, len(self.values) + 1)
            self._cases = {number: self.case_at(number) for number in numbers}

    @functools.cached_property
    def document(self) -> dict[str, Any]:
        """The tables of a case file that describes the whole case."""
        return describe_case(self.case)

    def case_at(self, number: int) -> Case:
        """Return the case of a point. Of the cases that are made on demand, the latest is kept."""
        if not self.sweep:
            return self.case
        if number not in self._cases:
            value = self.sweep.values[number - 1]
            self._cases = {number: swept_case(self.case, value)}
            with self.naming_value_in_errors(value):
                check_solvable(self._cases[number])
        return self._cases[number]

    def fingerprints(self, number: int) -> dict[str, str]:
        """Return the digests by which a restart recognises the points up to this one."""
        case_count = number if self.sweep else 1  # all times of a transient have the same case
        for next_number in range(len(self._fingerprints), case_count + 1):
            case = _without_default_tolerance(self.case_at(next_number))
            document = self.document if case is self.case else describe_case(case)
            earlier = self._fingerprints[next_number - 1]
            self._fingerprints.append(fingerprints(document, self.mesh_digest, earlier))
        return self._fingerprints[case_count]

    def describe_study(self) -> dict[str, Any] | None:
        """Return the study as a summary has it."""
        if self.is_transient:
            return {"type": "transient", "parameter": "t", "values": self.values}
        if not self.sweep:
            return None
        units = (si_unit_of(value) for value in self.values if isinstance(value, Quantity))
        return {
            "type": "sweep",
            "parameter": self.sweep.parameter,
            "unit": next(units, None),
            "values": self.values,
        }

    def label(self, value: float | None, preposition: str = "At") -> str:
        """Return the start of a message about a point, such as "At t = 1 s: ". It is empty if the
        case has no study."""
        if self.is_transient:
            return f"{preposition} t = {value:g} s: "
        if self.sweep:
            return f"{preposition} {self.sweep.parameter} = {value:g}: "
        return ""

    def describe_point(self, number: int, point: Point, cell_dimension: int) -> str:
        """Return the log's line on a solved point. `cell_dimension` sets the currents' unit."""
        if self.is_transient:
            readings = [f"{point.value:g} s"]
            steps = point.iterations["steps"]
            effort = f"{steps} time steps" if steps or not point.value else "between time steps"
        else:
            readings = [f"{point.value:g}"]
            effort = f"{point.iterations['newton']} Newton steps"
        unit = CURRENTS[cell_dimension].si_unit
        for conductor in conductors_of(self.case_at(number)):
            electrode = point.electrodes[conductor.name]
            reading = f"{conductor.name} {electrode.current:+.6g} {unit}"
            if not isinstance(conductor.potential, float):  # the case does not state it
                reading += f" at {electrode.potential:+.6g} V"
            readings.append(reading)
        return f"Point {number} of {len(self.values)}: {', '.join(readings)} ({effort})"

    @contextmanager
    def naming_value_in_errors(self, value: float | None) -> Iterator[None]:
        """Inside, an InputError of a sweep says at which value it arose."""
        try:
            yield
        except InputError as error:
            if not self.sweep:
                raise
            raise InputError(f"{self.label(value, 'with')}{error}", "study") from None


def _mesh_digest(case: Case, comm: MPI.Comm) -> str | None:
    """Return the digest of the case's mesh file, which only rank 0 reads. Collective."""
    digest = None
    if isinstance(case.mesh, MeshFile) and comm.rank == 0:
        digest = digest_of_file(case.mesh.file)
    shared_digest: str | None = comm.bcast(digest)
    return shared_digest


def _without_default_tolerance(case: Case) -> Case:
    """Return the case without a tolerance that the user has not asked for. The default tolerance
    does not set a study apart, as each point has its own verdict."""
    numerics = case.discretization
    if not numerics.has_default_tolerance or numerics.outputs or numerics.max_unknowns:
        return case
    return dataclasses.replace(case, discretization=dataclasses.replace(numerics, tolerance=None))
