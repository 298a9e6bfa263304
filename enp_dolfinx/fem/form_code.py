"""Compiles one form or expression with FFCx. It needs no DOLFINx, so a worker can do it."""

from typing import Any

import ufl
from ffcx.codegeneration import get_include_path
from ffcx.codegeneration.jit import compile_expressions
from ffcx.compiler import compile_ufl_objects

from ..errors import InputError
from .c_compiler import build_library
from .frozen import ready_for_ffcx
from .packing import ExpressionAtPoints, FormOrExpression, unpack

Options = dict[str, Any]

FORM_LIBRARY = "form.so"
_NAMESPACE = "enp"
FORM_SYMBOL = f"form_{_NAMESPACE}_0"  # FFCx's name for the first form in a library


def compile_ufl(ufl_object: FormOrExpression, ffcx_options: Options, jit_options: Options) -> None:
    """Compile a form or an expression into the folder `jit_options["cache_dir"]`."""
    if isinstance(ufl_object, ufl.Form):
        _compile_form(ufl_object, ffcx_options, jit_options)
    else:
        _compile_expression(ufl_object, ffcx_options, jit_options)


def compile_packed(packed: bytes, ffcx_options: Options, jit_options: Options) -> None:
    """Compile a form or an expression that `packing.pack` has turned into bytes."""
    compile_ufl(unpack(packed), ffcx_options, jit_options)


def _compile_form(form: ufl.Form, ffcx_options: Options, jit_options: Options) -> None:
    """Make a plain C library, which is much quicker to compile than a module for Python."""
    expanded = ready_for_ffcx(form)
    (_header, code), _suffixes = compile_ufl_objects([expanded], ffcx_options, namespace=_NAMESPACE)
    flags = [
        "-std=c17",
        f"-I{get_include_path()}",
        *jit_options["cffi_extra_compile_args"],
        "-D_DEFAULT_SOURCE",  # Bessel's functions are not in standard C
    ]
    build_library(code, jit_options["cache_dir"] / FORM_LIBRARY, flags)


def _compile_expression(
    expression: ExpressionAtPoints, ffcx_options: Options, jit_options: Options
) -> None:
    """Leave a Python module where DOLFINx finds it, if DOLFINx is given the same options."""
    import cffi

    try:
        compile_expressions([expression], options=ffcx_options, **jit_options)
    except cffi.VerificationError as error:
        raise InputError(
            f"the C compiler failed ({error}). Check that `cc` and Python's headers are "
            "installed (on Debian: gcc, libc6-dev and python3-dev), or name a compiler in CC."
        ) from None
