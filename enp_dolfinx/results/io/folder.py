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
from .staging import explained, finish_commit

PROGRAM = "enp-dolfinx"
SUMMARY, REPORT = "summary.json", "report.html"
FIELDS, ELECTRODES, CHECKPOINT = "fields", "electrodes", "checkpoint"
CURVE_TABLE, CURVE_PLOT = "curve.csv", "curve.png"
_LONGEST_STEM = 200  # bytes


def fields_file(folder: Path, converged: bool) -> Path:
    return folder / FIELDS / ("fields.pvd" if converged else "unconverged.pvd")


def file_stem(name: str) -> str:
    """A boundary's name, less what a file system would object to."""
    stem = re.sub(r'^[.-]|[/\\%:*?"<>|]', lambda found: f"%{ord(found[0]):02X}", name)
    if len(stem.encode()) > _LONGEST_STEM:
        return f"{stem[:40]}%{hashlib.sha256(name.encode()).hexdigest()[:12]}"
    return stem


def read_summary(folder: Path) -> dict[str, Any]:
    """Empty if there is none of ours."""
    try:
        summary = json.loads((folder / SUMMARY).read_bytes())
        return dict(summary) if summary["program"] == PROGRAM else {}
    except (OSError, ValueError, LookupError, TypeError):
        return {}


def own_files(folder: Path) -> set[str]:
    """The files of the result in a folder, relative to that. Paths would be slow for a long
    study."""
    if not (summary := read_summary(folder)):
        return set()
    names = {name for point in summary.get("points", []) for name in point["electrodes"]}
    patterns = {
        FIELDS: r"(fields|unconverged)(-\d+)?(_\d+)?\.(pvd|pvtu|vtu)",
        ELECTRODES: rf"({'|'.join(re.escape(file_stem(k)) for k in names)})(-\d+)?\.(csv|png)",
        CHECKPOINT: r"arrays\.bin|index\.jsonl|(point|mesh)-\d+[\w-]*\.(json|npy|npz)",
    }
    tops = [SUMMARY, REPORT, *([CURVE_TABLE, CURVE_PLOT] if summary.get("study") else [])]
    files = {name for name in tops if (folder / name).is_file()}
    for part, pattern in patterns.items():
        is_ours = re.compile(pattern).fullmatch
        with contextlib.suppress(OSError), os.scandir(folder / part) as entries:
            files |= {f"{part}/{e.name}" for e in entries if is_ours(e.name) and e.is_file()}
    return files


def check_folder(folder: Path) -> set[str]:
    """Refuse one where writing would replace the user's files, and return ours. For one rank."""
    finish_commit(folder)
    own = own_files(folder)
    for name in (SUMMARY, REPORT, CURVE_TABLE, CURVE_PLOT, FIELDS, ELECTRODES, CHECKPOINT):
        path = folder / name
        is_harmless = path.is_dir() and not path.suffix and (own or not any(path.iterdir()))
        if os.path.lexists(path) and name not in own and not is_harmless:
            raise foreign(path)
    return own


def foreign(path: Path) -> InputError:
    return InputError(
        f"{path} is not a result of {PROGRAM}, and would be overwritten. Move it, or choose "
        "another output folder."
    )


@contextmanager
def reserved(folder: Path, comm: MPI.Comm) -> Iterator[None]:
    """Prove that a folder can take a result, and keep other runs out of it meanwhile."""
    with contextlib.ExitStack() as cleanup:
        with shared_errors(comm), explained(folder):
            if comm.rank == 0:
                for path in reversed([folder, *folder.parents]):
                    if path.exists() and not path.is_dir():
                        message = f"{path} is a file, not a folder. Choose another output folder."
                        raise InputError(message)
                    if not path.exists():
                        path.mkdir(exist_ok=True)
                        cleanup.callback(_remove_if_empty, path)
                cleanup.enter_context(locked(folder))
                check_folder(folder)
        # Every rank writes, and only a real write tells of a quota or a disk that is not shared.
        with (
            shared_errors(comm),
            explained(folder),
            tempfile.TemporaryFile(dir=folder, prefix=".enp-", buffering=0) as trial,
        ):
            trial.write(bytes(4096))
        yield


def _remove_if_empty(folder: Path) -> None:
    with contextlib.suppress(OSError):
        folder.rmdir()
