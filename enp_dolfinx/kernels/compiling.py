"""Compiles C for this processor, and calls it with NumPy arrays."""

import ctypes
import functools
import hashlib
import math
from collections.abc import Callable, Sequence
from importlib import resources
from pathlib import Path
from typing import Any

import numpy as np
import numpy.typing as npt

from ..fem.c_compiler import build_library, compiler_flags
from ..fem.jit import Compiler, library_folder, vector_extensions

Indices = npt.NDArray[np.int32]

_ALIGNMENT = 64  # bytes, the size of the widest vector register
_AVX512_LANES = 8
_LIBRARY_FILE = "kernel.so"


def lanes() -> int:
    """Return how many doubles fit in a vector register, and so how many cells make a batch."""
    extensions = vector_extensions()
    if "avx512f" in extensions:
        return _AVX512_LANES
    if "avx" in extensions:
        return 4
    return 2


def aligned_zeros(*shape: int, dtype: npt.DTypeLike = np.float64) -> npt.NDArray[Any]:
    """Return an array of zeros that starts at an address from which C can load whole vectors."""
    byte_count = math.prod(shape) * np.dtype(dtype).itemsize
    memory = np.zeros(byte_count + _ALIGNMENT, dtype=np.uint8)
    start = -memory.ctypes.data % _ALIGNMENT  # the bytes up to the next aligned address
    return memory[start : start + byte_count].view(dtype).reshape(shape)


@functools.cache
def c_files(*names: str) -> str:
    """Return the text of these files in the folder `c/`, one after another."""
    folder = resources.files(__package__) / "c"
    return "".join((folder / name).read_text("utf-8") for name in names)


def c_constants(**values: int | str) -> str:
    """Return a `#define` for each keyword."""
    return "".join(f"#define {name} {value}\n" for name, value in values.items())


def c_array(name: str, values: npt.ArrayLike) -> str:
    """Return the C that defines a constant array of doubles, or of shorts for whole numbers."""
    array = np.asarray(values)
    c_type = "double" if array.dtype.kind == "f" else "short"
    shape = "".join(f"[{length}]" for length in array.shape)
    initialiser = repr(array.tolist()).replace("[", "{").replace("]", "}")
    return f"static const {c_type} {name}{shape} = {initialiser};\n"


class Record:
    """A C struct or array whose members are longs and pointers. It keeps alive what it points to.

    An int becomes a long. A NumPy array or another Record becomes a pointer to it.
    """

    def __init__(self, *members: "Argument") -> None:
        self._members = members
        words = [_as_word(member) for member in members]
        self._words = (ctypes.c_long * len(words))(*words)
        self.address = ctypes.addressof(self._words)


Argument = int | npt.NDArray[Any] | Record


def c_struct(**members: Argument) -> Record:
    """Return a C struct. Give its members in the order of the C: the names are for the reader."""
    return Record(*members.values())


def _as_word(argument: Argument) -> int:
    """Return the machine word that C receives: a number itself, or else an address."""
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
        """Call the C function `name`. If that returns nothing, the result has no meaning."""
        words = [ctypes.c_long(_as_word(argument)) for argument in arguments]
        return int(self._function(name)(*words))

    def bound(self, name: str, record: Record) -> Callable[[], int]:
        """Return what calls the C function `name` with one `record`, and keeps that alive."""
        function = self._function(name)
        return lambda: function(ctypes.c_long(record.address))

    def address_of(self, name: str) -> int:
        """Return the address of a C function, by which another library can call it."""
        return ctypes.cast(self._function(name), ctypes.c_void_p).value or 0

    def _function(self, name: str) -> Any:
        function = getattr(self._library, name)
        function.restype = ctypes.c_long
        return function


def queue_kernels(sources: Sequence[str], compiler: Compiler) -> list[Path]:
    """Queue C sources to be compiled with whatever is needed next, and return their folders."""
    folders = []
    for source in sources:
        folder = library_folder(hashlib.sha256(source.encode()).hexdigest())
        compiler.queue_jobs({folder: functools.partial(_compile_kernel, source)})
        folders.append(folder)
    return folders


def build_kernels(sources: Sequence[str], compiler: Compiler) -> list[Library]:
    """Compile each C source into a library, and load it. Collective."""
    folders = queue_kernels(sources, compiler)
    compiler.compile_queued()
    return [Library(folder / _LIBRARY_FILE) for folder in folders]


def _compile_kernel(source: str, folder: Path) -> None:
    # Sums must stay in their order: a jump is a small difference, and its penalty is large.
    flags = [*compiler_flags(), "-fno-associative-math", "-ffp-contract=fast"]
    if lanes() == _AVX512_LANES:
        flags.append("-mprefer-vector-width=512")
    build_library(source, folder / _LIBRARY_FILE, flags)
