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
_MANIFEST = "contents.json"  # in each entry: the size of every other file, by its name


def root() -> Path:
    """Return the cache's folder: ENP_CACHE_DIR if that is set, or else one in the user's cache."""
    user_cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    return Path(os.environ.get("ENP_CACHE_DIR") or user_cache / "enp_dolfinx").absolute()


def is_filled(entry: Path) -> bool:
    """Return whether the folder `entry` has all the files that it was built with, at full size.

    Every file is checked, as clusters purge old ones from scratch disks one by one.
    """
    try:
        sizes = json.loads((entry / _MANIFEST).read_bytes())
        return all((entry / name).stat().st_size == size for name, size in sizes.items())
    except (OSError, ValueError):
        return False


def fill(entry: Path, build: Build) -> None:
    """Create the folder `entry` with the files that `build` writes, unless it is filled already."""
    if is_filled(entry):
        return
    with _private_folder(entry) as private, _lock_if_possible(entry):
        if is_filled(entry):  # by the run that held the lock before this one
            return
        new_entry = private / "made"
        new_entry.mkdir()
        build(new_entry)
        _write_manifest(new_entry)
        if entry.exists() and not is_filled(entry):
            # A damaged entry is in the way. It is deleted along with the private folder.
            with contextlib.suppress(FileNotFoundError):
                entry.rename(private / "broken")
        try:
            new_entry.rename(entry)
        except OSError:
            if not is_filled(entry):  # otherwise another run was quicker
                raise


def _write_manifest(entry: Path) -> None:
    sizes = {file.name: file.stat().st_size for file in entry.iterdir() if file.is_file()}
    (entry / _MANIFEST).write_text(json.dumps(sizes))


@contextlib.contextmanager
def _private_folder(entry: Path) -> Iterator[Path]:
    """Provide a temporary folder beside `entry`. An OSError in the block becomes an InputError."""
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
def _lock_if_possible(entry: Path) -> Iterator[None]:
    """Hold the entry's lock during the block, where the file system has locks.

    The lock spares runs from doing the same work. Nothing else depends on it.
    """
    with contextlib.ExitStack() as cleanup:
        # A marker file in place of the lock would outlive a killed run, and stop all later ones.
        lock = filelock.FileLock(entry.with_suffix(".lock"), fallback_to_soft=False)
        with contextlib.suppress(OSError):
            cleanup.enter_context(lock)
        yield
