"""The points of a study: the case of each, and what identifies it."""

import dataclasses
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
    """Points are numbered from 1."""

    def __init__(self, case: Case, comm: MPI.Comm) -> None:
        self.case, study = case, case.study
        self.sweep = study if isinstance(study, Sweep) else None
        self.is_transient = isinstance(study, Transient)
        self.values: list[float | None] = [None]
        if study:
            self.values = list(study.values if isinstance(study, Sweep) else study.times)
        self._cases: dict[int, Case] = {}
        self._fingerprints: list[dict[str, str]] = [{}]
        file = case.mesh.file if isinstance(case.mesh, MeshFile) and comm.rank == 0 else None
        self.mesh_digest: str | None = comm.bcast(file and digest_of_file(file))
        if not self.sweep:
            check_solvable(case)
        elif not self.sweep.vary:  # so that a bad value is found now, not hours later
            self._cases = {n: self.case_at(n) for n in range(1, len(self.values) + 1)}

    def case_at(self, number: int) -> Case:
        if not self.sweep:
            return self.case
        if number not in self._cases:
            value = self.sweep.values[number - 1]
            self._cases = {number: swept_case(self.case, value)}
            with self.naming(value):
                check_solvable(self._cases[number])
        return self._cases[number]

    def fingerprints(self, number: int) -> dict[str, str]:
        """The fingerprints of the points up to this one."""
        number = number if self.sweep else 1
        while (known := len(self._fingerprints)) <= number:
            document = describe_case(_as_stated(self.case_at(known)))
            self._fingerprints.append(
                fingerprints(document, self.mesh_digest, self._fingerprints[-1])
            )
        return self._fingerprints[number]

    def describe_study(self) -> dict[str, Any] | None:
        if self.is_transient:
            return {"type": "transient", "parameter": "t", "values": self.values}
        if not self.sweep:
            return None
        stated = (value for value in self.values if isinstance(value, Quantity))
        return {
            "type": "sweep",
            "parameter": self.sweep.parameter,
            "unit": next(map(si_unit_of, stated), None),
            "values": self.values,
        }

    def label(self, value: float | None, word: str = "At") -> str:
        if self.is_transient:
            return f"{word} t = {value:g} s: "
        return f"{word} {self.sweep.parameter} = {value:g}: " if self.sweep else ""

    def describe_point(self, number: int, point: Point, cell_dimension: int) -> str:
        unit, counts = CURRENTS[cell_dimension].si_unit, point.iterations
        parts = [f"{point.value:g}" + " s" * self.is_transient]
        for electrode in conductors_of(self.case_at(number)):
            found = point.electrodes[electrode.name]
            at = "" if isinstance(electrode.potential, float) else f" at {found.potential:+.6g} V"
            parts.append(f"{electrode.name} {found.current:+.6g} {unit}{at}")
        steps = f"{counts['steps']} time" if self.is_transient else f"{counts['newton']} Newton"
        return f"Point {number} of {len(self.values)}: {', '.join(parts)} ({steps} steps)"

    @contextmanager
    def naming(self, value: float | None) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            if not self.sweep:
                raise
            raise InputError(f"{self.label(value, 'with')}{error}", "study") from None


def _as_stated(case: Case) -> Case:
    """The default tolerance does not set a study apart, as each point has its own verdict."""
    numerics = case.discretization
    if not numerics.has_default_tolerance or numerics.outputs or numerics.max_unknowns:
        return case
    return dataclasses.replace(case, discretization=dataclasses.replace(numerics, tolerance=None))
