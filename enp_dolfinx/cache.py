"""The cache of compiled kernels and of units, which any number of runs may fill at once.

An entry is built in a private folder and then renamed, so none is ever seen half made.
"""

import contextlib
import json
import os
import shutil
import uuid
from collections.abc import Callable, Iterator
from pathlib import Path

import filelock

from .errors import InputError

Build = Callable[[Path], object]  # fills the empty folder that it is given

LAYOUT = 3  # versions that lay out their entries differently must not share any
_CONTENTS = "contents.json"


def root() -> Path:
    user_cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    return Path(os.environ.get("ENP_CACHE_DIR") or user_cache / "enp_dolfinx").absolute()


def is_filled(entry: Path) -> bool:
    """Checks every file, as clusters purge old ones from scratch disks one by one."""
    try:
        sizes = json.loads((entry / _CONTENTS).read_bytes())
        return all((entry / name).stat().st_size == size for name, size in sizes.items())
    except (OSError, ValueError):
        return False


def fill(entry: Path, build: Build) -> None:
    if is_filled(entry):
        return
    with _private_folder(entry) as private, _taking_turns(entry):
        if is_filled(entry):
            return
        (made := private / "made").mkdir()
        build(made)
        sizes = {file.name: file.stat().st_size for file in made.iterdir() if file.is_file()}
        (made / _CONTENTS).write_text(json.dumps(sizes))
        if entry.exists() and not is_filled(entry):
            with contextlib.suppress(FileNotFoundError):
                entry.rename(private / "broken")
        try:
            made.rename(entry)
        except OSError:
            if not is_filled(entry):  # otherwise another run was quicker
                raise


@contextlib.contextmanager
def _private_folder(entry: Path) -> Iterator[Path]:
    private = entry.with_name(f".building-{uuid.uuid4().hex}")
    try:
        private.mkdir(parents=True)
        yield private
    except OSError as error:
        raise InputError(
            f"cannot write compiled kernels to {entry.parent}: {error.strerror}. "
            "Set ENP_CACHE_DIR to a folder that you can write to."
        ) from None
    finally:
        shutil.rmtree(private, ignore_errors=True)


@contextlib.contextmanager
def _taking_turns(entry: Path) -> Iterator[None]:
    """Spares runs the same work, where the file system has locks. Nothing else depends on it."""
    with contextlib.ExitStack() as cleanup:
        # A marker file in place of the lock would outlive a killed run, and stop all later ones.
        lock = filelock.FileLock(entry.with_suffix(".lock"), fallback_to_soft=False)
        with contextlib.suppress(OSError):
            cleanup.enter_context(lock)
        yield
