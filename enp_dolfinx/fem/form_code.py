"""Compiles one form or expression with FFCx. It needs no DOLFINx, so a worker can do it."""

from typing import Any

import ufl
from ffcx.codegeneration.jit import compile_expressions, compile_forms

from ..errors import InputError
from .packing import Source, unpack

Options = dict[str, Any]


def compile_source(source: Source, ffcx_options: Options, jit_options: Options) -> None:
    """Leaves the code where DOLFINx finds it, if it is given the same options."""
    import cffi

    compile_all: Any = compile_forms if isinstance(source, ufl.Form) else compile_expressions
    try:
        compile_all([source], options=ffcx_options, **jit_options)
    except cffi.VerificationError as error:
        raise InputError(
            f"the C compiler failed ({error}). Check that `cc` and Python's headers are "
            "installed (on Debian: gcc, libc6-dev and python3-dev), or name a compiler in CC."
        ) from None


def compile_packed(packed: bytes, ffcx_options: Options, jit_options: Options) -> None:
    compile_source(unpack(packed), ffcx_options, jit_options)
