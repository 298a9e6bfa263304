"""Compiles C for this processor, and calls it with NumPy arrays."""

import ctypes
import functools
import hashlib
import math
from collections.abc import Sequence
from importlib import resources
from pathlib import Path
from typing import Any

import numpy as np
import numpy.typing as npt

from ..fem.c_compiler import build_library, compiler_flags
from ..fem.jit import Compiler, cache_folder, vector_extensions

_ALIGNMENT = 64


def lanes() -> int:
    """How many doubles fit in a vector register, and so how many cells make a batch."""
    extensions = vector_extensions()
    return 8 if "avx512f" in extensions else 4 if "avx" in extensions else 2


def aligned_zeros(*shape: int, dtype: npt.DTypeLike = np.float64) -> npt.NDArray[Any]:
    size = math.prod(shape) * np.dtype(dtype).itemsize
    memory = np.zeros(size + _ALIGNMENT, dtype=np.uint8)
    start = -memory.ctypes.data % _ALIGNMENT
    return memory[start : start + size].view(dtype).reshape(shape)


@functools.cache
def c_files(*names: str) -> str:
    return "".join((resources.files(__package__) / "c" / name).read_text("utf-8") for name in names)


def c_constants(**values: int | str) -> str:
    return "".join(f"#define {name} {value}\n" for name, value in values.items())


def c_array(name: str, values: npt.ArrayLike) -> str:
    array = np.asarray(values)
    kind = "double" if array.dtype.kind == "f" else "short"
    shape = "".join(f"[{length}]" for length in array.shape)
    entries = repr(array.tolist()).replace("[", "{").replace("]", "}")
    return f"static const {kind} {name}{shape} = {entries};\n"


class Record:
    """A C struct of longs and pointers. It keeps alive what it points to."""

    def __init__(self, *members: "Argument") -> None:
        self._members = members
        self._words = (ctypes.c_long * len(members))(*map(_word, members))
        self.address = ctypes.addressof(self._words)


Argument = int | npt.NDArray[Any] | Record


def _word(argument: Argument) -> int:
    if isinstance(argument, Record):
        return argument.address
    if isinstance(argument, np.ndarray):
        if not argument.flags.c_contiguous:
            raise ValueError("a kernel needs contiguous arrays")
        return int(argument.ctypes.data)
    return int(argument)


class Library:
    """A compiled library. Its functions take longs and pointers, and return a long or nothing."""

    def __init__(self, path: Path) -> None:
        self._library = ctypes.CDLL(str(path))

    def call(self, name: str, *arguments: Argument) -> int:
        function = getattr(self._library, name)
        function.restype = ctypes.c_long
        return int(function(*(ctypes.c_long(_word(argument)) for argument in arguments)))


def expect(sources: Sequence[str], compiler: Compiler) -> list[Path]:
    """Have them compiled along with whatever is needed next. Returns their folders."""
    folders = [cache_folder() / hashlib.sha256(s.encode()).hexdigest()[:32] for s in sources]
    jobs = zip(folders, sources, strict=True)
    compiler.expect({folder: functools.partial(_compile, source) for folder, source in jobs})
    return folders


def build(sources: Sequence[str], compiler: Compiler) -> list[Library]:
    """Compile each source into a library. Collective."""
    folders = expect(sources, compiler)
    compiler.compile_queued()
    return [Library(folder / "kernel.so") for folder in folders]


def _compile(source: str, folder: Path) -> None:
    # Sums must stay in their order: a jump is a small difference, and its penalty is large.
    flags = [*compiler_flags(), "-fno-associative-math", "-ffp-contract=fast"]
    if lanes() == 8:
        flags.append("-mprefer-vector-width=512")
    build_library(source, folder / "kernel.so", flags)
