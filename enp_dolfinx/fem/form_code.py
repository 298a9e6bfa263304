"""Compiles one form or expression with FFCx. It needs no DOLFINx, so a worker can do it."""

from typing import Any

import ufl
from ffcx.codegeneration import get_include_path
from ffcx.codegeneration.jit import compile_expressions
from ffcx.compiler import compile_ufl_objects

from ..errors import InputError
from .c_compiler import build_library
from .packing import Source, unpack

Options = dict[str, Any]
FORM_LIBRARY, FORM_SYMBOL = "form.so", "form_enp_0"


def compile_source(source: Source, ffcx_options: Options, jit_options: Options) -> None:
    """Leaves an expression where DOLFINx finds it, if it is given the same options. A form becomes
    a plain library, which is much quicker to compile than a module for Python."""
    if isinstance(source, ufl.Form):
        (_, code), _ = compile_ufl_objects([source], ffcx_options, namespace="enp")
        flags = ["-std=c17", f"-I{get_include_path()}", *jit_options["cffi_extra_compile_args"]]
        flags.append("-D_DEFAULT_SOURCE")  # Bessel's functions are not in standard C
        build_library(code, jit_options["cache_dir"] / FORM_LIBRARY, flags)
        return
    import cffi

    try:
        compile_expressions([source], options=ffcx_options, **jit_options)
    except cffi.VerificationError as error:
        raise InputError(
            f"the C compiler failed ({error}). Check that `cc` and Python's headers are "
            "installed (on Debian: gcc, libc6-dev and python3-dev), or name a compiler in CC."
        ) from None


def compile_packed(packed: bytes, ffcx_options: Options, jit_options: Options) -> None:
    compile_source(unpack(packed), ffcx_options, jit_options)
