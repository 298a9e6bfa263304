"""Writes a folder of results without harming what is there, whatever goes wrong."""

import json
import os
import re
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from mpi4py import MPI

from ..errors import InputError
from ..parallel import shared_errors

PROGRAM = "enp-dolfinx"
SUMMARY = "summary.json"
FIELDS = "fields"
ELECTRODES = "electrodes"
CURVE_TABLE, CURVE_PLOT = "curve.csv", "curve.png"
_PARTS = (FIELDS, ELECTRODES, CURVE_TABLE, CURVE_PLOT)
_STAGING = ".enp-staging"


def fields_file(folder: Path, converged: bool) -> Path:
    return folder / FIELDS / ("fields.pvd" if converged else "unconverged.pvd")


def file_stem(name: str) -> str:
    """A boundary's name, less what a file system would object to."""
    return re.sub(r'^\.|[/\\%:*?"<>|]', lambda found: f"%{ord(found[0]):02X}", name)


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
            summary = _our_summary(folder / SUMMARY)
            for path in (folder / name for name in (SUMMARY, *_PARTS)):
                if path.exists() and not _is_ours(path, summary):
                    raise InputError(
                        f"{path} is not a result of {PROGRAM}, and would be overwritten. "
                        "Move it, or choose another output folder."
                    )


@contextmanager
def staged(folder: Path, comm: MPI.Comm, adding: bool) -> Iterator[Path]:
    """Yields a folder to write in, and then moves its files into place, the summary last.

    They replace all earlier results, unless `adding`.
    """
    staging = folder / _STAGING
    if not adding:
        check_folder(folder, comm)
    with shared_errors(comm), _explained(folder):
        if comm.rank == 0:
            shutil.rmtree(staging, ignore_errors=True)
            for name in (FIELDS, ELECTRODES):
                (staging / name).mkdir(parents=True)
    with _explained(folder):
        yield staging
    with shared_errors(comm), _explained(folder):
        if comm.rank == 0:
            # An index comes after the files that it names.
            last = {".pvd": 1, ".json": 2}
            files = sorted(
                filter(Path.is_file, staging.rglob("*")), key=lambda f: last.get(f.suffix, 0)
            )
            for name in () if adding else _PARTS:
                if (folder / name).exists():
                    (folder / name).rename(staging / f"previous-{name}")
            for file in files:
                place = folder / file.relative_to(staging)
                place.parent.mkdir(exist_ok=True)
                file.replace(place)
            shutil.rmtree(staging)


def _our_summary(path: Path) -> dict[str, Any]:
    try:
        summary = json.loads(path.read_bytes())
        return dict(summary) if summary["program"] == PROGRAM else {}
    except (OSError, ValueError, LookupError, TypeError):
        return {}


def _is_ours(path: Path, summary: dict[str, Any]) -> bool:
    if path.name == SUMMARY:
        return bool(summary)
    if path.name in (CURVE_TABLE, CURVE_PLOT):
        return bool(summary.get("study"))
    if path.name == FIELDS:
        pattern = r"(fields|unconverged).*\.(pvd|pvtu|vtu)"
    else:
        names = {name for point in summary.get("points", []) for name in point["electrodes"]}
        pattern = rf"({'|'.join(re.escape(file_stem(k)) for k in names)})(-\d+)?\.(csv|png)"
    return path.is_dir() and all(
        re.fullmatch(pattern, file.name)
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
