"""Writes a folder of results without harming what is there, whatever goes wrong."""

import json
import os
import shutil
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from dolfinx import fem
from mpi4py import MPI

from ..errors import InputError
from ..parallel import shared_errors
from .vtk import write_vtk

PROGRAM = "enp-dolfinx"
SUMMARY = "summary.json"
FIELDS = "fields"
_STAGING = ".enp-staging"


def fields_file(folder: Path, converged: bool) -> Path:
    return folder / FIELDS / ("fields.pvd" if converged else "unconverged.pvd")


def check_folder(folder: Path, comm: MPI.Comm) -> None:
    """Refuse a folder that cannot be written, or where writing would replace the user's files."""
    with shared_errors(comm), _explained(folder):
        if comm.rank == 0:
            existing = next(path for path in (folder, *folder.absolute().parents) if path.exists())
            if not existing.is_dir():
                raise InputError(
                    f"{existing} is a file, not a folder. Choose another output folder."
                )
            if not os.access(existing, os.W_OK | os.X_OK):
                raise InputError(f"{existing} is not writable. Choose another output folder.")
            for path, is_ours in ((folder / SUMMARY, _is_summary), (folder / FIELDS, _is_fields)):
                if path.exists() and not is_ours(path):
                    raise InputError(
                        f"{path} is not a result of {PROGRAM}, and would be overwritten. "
                        "Move it, or choose another output folder."
                    )


def write_folder(folder: Path, summary: Mapping[str, Any], fields: Sequence[fem.Function]) -> None:
    """Write everything to one side, and then move it into place."""
    comm, staging = fields[0].function_space.mesh.comm, folder / _STAGING
    check_folder(folder, comm)
    with shared_errors(comm), _explained(folder):
        if comm.rank == 0:
            shutil.rmtree(staging, ignore_errors=True)
            (staging / FIELDS).mkdir(parents=True)
            text = json.dumps(summary, indent=2, allow_nan=False)
            (staging / SUMMARY).write_text(text + "\n", encoding="utf-8")
    with _explained(folder):
        write_vtk(fields_file(staging, summary["converged"]), fields)
    with shared_errors(comm), _explained(folder):
        if comm.rank == 0:
            if (folder / FIELDS).exists():
                (folder / FIELDS).rename(staging / "previous")
            (staging / FIELDS).rename(folder / FIELDS)
            (staging / SUMMARY).replace(folder / SUMMARY)
            shutil.rmtree(staging)


def _is_summary(path: Path) -> bool:
    try:
        return bool(json.loads(path.read_bytes())["program"] == PROGRAM)
    except (OSError, ValueError, LookupError, TypeError):
        return False


def _is_fields(path: Path) -> bool:
    return path.is_dir() and all(
        file.name.startswith(("fields", "unconverged")) and file.suffix in (".pvd", ".pvtu", ".vtu")
        for file in path.iterdir()
        if not file.name.startswith(".")  # file managers leave these
    )


@contextmanager
def _explained(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(
            f"cannot write to {folder}: {error.strerror}. Choose another output folder."
        ) from None
