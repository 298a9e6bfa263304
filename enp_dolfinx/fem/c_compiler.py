"""Runs the C compiler."""

import os
import shlex
import subprocess
import sysconfig
from collections.abc import Sequence
from pathlib import Path

from ..errors import InputError


def compiler_command() -> str:
    return os.environ.get("CC") or sysconfig.get_config_var("CC") or "cc"


def build_library(source: str, library: Path, flags: Sequence[str]) -> None:
    """The source is kept beside the library."""
    file = library.with_suffix(".c")
    file.write_text(source, encoding="utf-8")
    command = [*shlex.split(compiler_command()), *flags, "-shared", "-fPIC"]
    command += [file.name, "-o", library.name, "-lm"]
    try:
        subprocess.run(command, cwd=library.parent, check=True, capture_output=True, text=True)
    except (OSError, subprocess.CalledProcessError) as error:
        reason = (getattr(error, "stderr", None) or str(error)).strip()[:2000]
        raise InputError(
            f"the C compiler failed ({reason}). Check that GCC or Clang is installed (on Debian: "
            "gcc and libc6-dev), or name one in CC."
        ) from None
