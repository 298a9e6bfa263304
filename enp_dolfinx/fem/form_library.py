"""Makes DOLFINx's form from the library that a UFL form was compiled to."""

import ctypes
import functools
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from dolfinx.fem.forms import CompiledForm, get_integration_domains
from ffcx.codegeneration.jit import UFC_FORM_DECL

from .form_code import FORM_LIBRARY, FORM_SYMBOL


def load_form(form: ufl.Form, folder: Path) -> fem.Form:
    code = _load_code(folder)
    compiled = CompiledForm(form, code, SimpleNamespace(ffi=_interface()), "", np.float64)
    ((domain, markers),) = form.subdomain_data().items()
    subdomains = {}
    for name, (tags, *_) in markers.items():
        kind = fem.IntegralType[name]
        start, end = code.form_integral_offsets[kind.value : kind.value + 2]
        subdomains[kind] = get_integration_domains(kind, tags, [*code.form_integral_ids[start:end]])
    meshes = {f.ufl_function_space().ufl_domain() for f in form.arguments() + form.coefficients()}
    return fem.create_form(
        compiled,
        [argument.ufl_function_space() for argument in form.arguments()],
        SimpleNamespace(_cpp_object=domain.ufl_cargo()),  # a form knows only this of its mesh
        subdomains,
        {function: function for function in form.coefficients()},
        {number: number for number in form.constants()},
        [mesh.cell_map for mesh in meshes if hasattr(mesh, "cell_map")],  # of regions
    )


def _load_code(folder: Path) -> Any:
    library = ctypes.CDLL(str(folder / FORM_LIBRARY))  # which stays loaded
    return _interface().cast("ufcx_form *", ctypes.c_void_p.in_dll(library, FORM_SYMBOL).value)[0]


@functools.cache
def _interface() -> Any:
    import cffi

    interface = cffi.FFI()
    interface.cdef("typedef struct ufcx_integral ufcx_integral;" + UFC_FORM_DECL)
    return interface
