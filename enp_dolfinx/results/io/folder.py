"""The layout of a folder of results, and which of its files are ours to replace."""

import contextlib
import hashlib
import json
import os
import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from mpi4py import MPI

from ...errors import InputError
from ...parallel import shared_errors
from .locking import locked
from .staging import explaining_write_errors, finish_commit

PROGRAM = "enp-dolfinx"
SUMMARY = "summary.json"
REPORT = "report.html"
CURVE_TABLE = "curve.csv"
CURVE_PLOT = "curve.png"
FIELDS = "fields"
ELECTRODES = "electrodes"
CHECKPOINT = "checkpoint"

_MAX_STEM_BYTES = 200
_UNSAFE_IN_FILE_NAME = re.compile(r'^[.-]|[/\\%:*?"<>|]')
_TRIAL_BYTES = 4096


def fields_file(folder: Path, converged: bool) -> Path:
    """Return the path of the file that opens the fields in ParaView."""
    return folder / FIELDS / ("fields.pvd" if converged else "unconverged.pvd")


def file_stem(name: str) -> str:
    """Return a boundary's name as a file's, with %XX for what a file system would object to.

    A name that is too long is cut short, and a hash keeps it distinct.
    """
    stem = _UNSAFE_IN_FILE_NAME.sub(lambda match: f"%{ord(match[0]):02X}", name)
    if len(stem.encode()) > _MAX_STEM_BYTES:
        digest = hashlib.sha256(name.encode()).hexdigest()
        return f"{stem[:40]}%{digest[:12]}"
    return stem


def read_summary(folder: Path) -> dict[str, Any]:
    """Return a folder's summary, or an empty one if it has none that this program wrote."""
    try:
        summary = json.loads((folder / SUMMARY).read_bytes())
        return dict(summary) if summary["program"] == PROGRAM else {}
    except (OSError, ValueError, LookupError, TypeError):
        return {}


def result_files(folder: Path) -> set[str]:
    """Return the files of the result in a folder, relative to that folder.

    They are strings, as Paths would be slow for a long study.
    """
    summary = read_summary(folder)
    if not summary:
        return set()
    top_level = [SUMMARY, REPORT]
    if summary.get("study"):
        top_level += [CURVE_TABLE, CURVE_PLOT]
    files = {name for name in top_level if (folder / name).is_file()}
    for subfolder, pattern in _file_patterns(summary).items():
        is_ours = re.compile(pattern).fullmatch
        with contextlib.suppress(OSError), os.scandir(folder / subfolder) as entries:
            names = [entry.name for entry in entries if is_ours(entry.name) and entry.is_file()]
            files.update(f"{subfolder}/{name}" for name in names)
    return files


def _file_patterns(summary: dict[str, Any]) -> dict[str, str]:
    """Return, by subfolder, a regular expression for the names of a result's files there."""
    electrodes = set()
    for point in summary.get("points", []):
        electrodes.update(point["electrodes"])
    any_electrode = "|".join(re.escape(file_stem(name)) for name in electrodes)
    return {
        FIELDS: r"(fields|unconverged)(-\d+)?(_\d+)?\.(pvd|pvtu|vtu)",
        ELECTRODES: rf"({any_electrode})(-\d+)?\.(csv|png)",
        CHECKPOINT: r"arrays\.bin|index\.jsonl|(point|mesh)-\d+[\w-]*\.(json|npy|npz)",
    }


def check_folder(folder: Path) -> set[str]:
    """Refuse a folder where writing would replace the user's files, and return the files of the
    result there. For one rank."""
    finish_commit(folder)
    our_files = result_files(folder)
    for name in (SUMMARY, REPORT, CURVE_TABLE, CURVE_PLOT, FIELDS, ELECTRODES, CHECKPOINT):
        path = folder / name
        is_subfolder = path.is_dir() and not path.suffix
        # A subfolder can be used if it belongs to a result, or is empty.
        is_usable = is_subfolder and (bool(our_files) or not any(path.iterdir()))
        if os.path.lexists(path) and name not in our_files and not is_usable:
            raise foreign_file_error(path)
    return our_files


def foreign_file_error(path: Path) -> InputError:
    return InputError(
        f"{path} is not a result of {PROGRAM}, and would be overwritten. Move it, or choose "
        "another output folder."
    )


@contextmanager
def reserved_output_folder(folder: Path, comm: MPI.Comm) -> Iterator[None]:
    """Prove that a folder can take a result, and keep other runs out meanwhile. Collective."""
    with contextlib.ExitStack() as cleanup:
        with shared_errors(comm), explaining_write_errors(folder):
            if comm.rank == 0:
                _create_folder(folder, cleanup)
                cleanup.enter_context(locked(folder))
                check_folder(folder)
        # Every rank writes, and only a real write tells of a quota or a disk that is not shared.
        with (
            shared_errors(comm),
            explaining_write_errors(folder),
            tempfile.TemporaryFile(dir=folder, prefix=".enp-", buffering=0) as trial,
        ):
            trial.write(bytes(_TRIAL_BYTES))
        yield


def _create_folder(folder: Path, cleanup: contextlib.ExitStack) -> None:
    """Create a folder and its missing parents, which `cleanup` removes if they stay empty."""
    for path in reversed([folder, *folder.parents]):
        if path.exists() and not path.is_dir():
            raise InputError(f"{path} is a file, not a folder. Choose another output folder.")
        if not path.exists():
            path.mkdir(exist_ok=True)
            cleanup.callback(_remove_if_empty, path)


def _remove_if_empty(folder: Path) -> None:
    with contextlib.suppress(OSError):
        folder.rmdir()
