"""Finds the C compiler, chooses its flags and runs it."""

import functools
import os
import platform
import shlex
import subprocess
import sysconfig
from collections.abc import Sequence
from pathlib import Path

from ..errors import InputError

_NATIVE_FLAGS = (
    "-O3",
    "-g0",
    # The parts of -ffast-math that let sums be vectorised. The rest would hide NaN, and would
    # switch off subnormal numbers for the whole process.
    "-fno-math-errno",
    "-fno-trapping-math",
    "-fno-signed-zeros",
    "-fassociative-math",
    "-freciprocal-math",
    "-march=native" if platform.machine() == "x86_64" else "-mcpu=native",
)
_MAX_ERROR_LENGTH = 2000  # characters of the compiler's output that a message quotes


def compiler_command() -> str:
    return os.environ.get("CC") or sysconfig.get_config_var("CC") or "cc"


@functools.cache
def compiler_version(command: str) -> str:
    """Return the first line that `command --version` prints, or "" if there is no such compiler."""
    try:
        arguments = [*shlex.split(command), "--version"]
        finished = subprocess.run(
            arguments, capture_output=True, stdin=subprocess.DEVNULL, check=True
        )
    except (OSError, ValueError, subprocess.CalledProcessError):
        return ""
    first_line, _, _ = finished.stdout.decode(errors="replace").partition("\n")
    return first_line


def compiler_flags() -> list[str]:
    """Return the flags for this processor. The user's ENP_CFLAGS come last, and so prevail."""
    try:
        user_flags = shlex.split(os.environ.get("ENP_CFLAGS", ""))
    except ValueError as error:
        raise InputError(f"ENP_CFLAGS cannot be split into flags: {error}.") from None
    return [*_NATIVE_FLAGS, *user_flags]


def build_library(source: str, library: Path, flags: Sequence[str]) -> None:
    """Compile the C text `source` into a shared library, and keep the text in a file beside it."""
    source_file = library.with_suffix(".c")
    source_file.write_text(source, encoding="utf-8")
    command = [*shlex.split(compiler_command()), *flags, "-shared", "-fPIC"]
    command += [source_file.name, "-o", library.name, "-lm"]
    try:
        subprocess.run(command, cwd=library.parent, check=True, capture_output=True, text=True)
    except (OSError, subprocess.CalledProcessError) as error:
        output = getattr(error, "stderr", None) or str(error)
        reason = output.strip()[:_MAX_ERROR_LENGTH]
        raise InputError(
            f"the C compiler failed ({reason}). Check that GCC or Clang is installed (on Debian: "
            "gcc and libc6-dev), or name one in CC."
        ) from None
