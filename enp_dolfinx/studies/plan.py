"""The points of a study: the case of each, and what identifies it."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from mpi4py import MPI

from ..casefile.writer import describe_case, digest_of_file, fingerprints
from ..errors import InputError
from ..model.case import Case
from ..model.editing import swept_case
from ..model.meshes import MeshFile


class Plan:
    """Points are numbered from 1."""

    def __init__(self, case: Case, comm: MPI.Comm) -> None:
        self.case, self.sweep = case, case.study
        self.values: list[float | None] = list(self.sweep.values) if self.sweep else [None]
        self._cases: dict[int, Case] = {}
        self._fingerprints: list[dict[str, str]] = [{}]
        file = case.mesh.file if isinstance(case.mesh, MeshFile) and comm.rank == 0 else None
        self.mesh_digest: str | None = comm.bcast(file and digest_of_file(file))
        if self.sweep and not self.sweep.vary:  # so that a bad value is found now, not hours later
            self._cases = {n: self.case_at(n) for n in range(1, len(self.values) + 1)}

    def case_at(self, number: int) -> Case:
        if number not in self._cases:
            value = self.values[number - 1]
            self._cases = {number: self.case if value is None else swept_case(self.case, value)}
        return self._cases[number]

    def fingerprints(self, number: int) -> dict[str, str]:
        """Of the points up to this one."""
        while (known := len(self._fingerprints)) <= number:
            document = describe_case(self.case_at(known))
            self._fingerprints.append(
                fingerprints(document, self.mesh_digest, self._fingerprints[-1])
            )
        return self._fingerprints[number]

    def describe_study(self) -> dict[str, Any] | None:
        if not self.sweep:
            return None
        return {"type": "sweep", "parameter": self.sweep.parameter, "values": self.values}

    def label(self, value: float | None, word: str = "At") -> str:
        return f"{word} {self.sweep.parameter} = {value:g}: " if self.sweep else ""

    @contextmanager
    def naming(self, value: float | None) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            if not self.sweep:
                raise
            raise InputError(f"{self.label(value, 'with')}{error}", "study") from None
