"""Makes DOLFINx's form from the library that a UFL form was compiled to."""

import ctypes
import functools
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from dolfinx.fem.forms import CompiledForm, get_integration_domains
from ffcx.codegeneration.jit import UFC_FORM_DECL, UFC_INTEGRAL_DECL

from .form_code import FORM_LIBRARY, FORM_SYMBOL


def load_form(form: ufl.Form, folder: Path) -> fem.Form:
    """Bind the code that `form` was compiled to in `folder` to the form's mesh and functions.

    Unlike `fem.form`, this needs no Python extension module, which is slow to compile.
    """
    ufcx_form = _load_ufcx_form(folder)
    # A plain library has no Python module, of which DOLFINx reads only the `ffi`.
    module = SimpleNamespace(ffi=_ufcx_ffi())
    compiled = CompiledForm(form, ufcx_form, module, code="", dtype=np.float64)

    ((domain, tags_by_type),) = form.subdomain_data().items()
    subdomains = _integration_domains(ufcx_form, tags_by_type)
    mesh = SimpleNamespace(_cpp_object=domain.ufl_cargo())  # a form knows only this of its mesh
    spaces = [argument.ufl_function_space() for argument in form.arguments()]
    # DOLFINx expects placeholders to replace. This form holds its real functions and constants.
    coefficient_map = {function: function for function in form.coefficients()}
    constant_map = {constant: constant for constant in form.constants()}
    return fem.create_form(
        compiled, spaces, mesh, subdomains, coefficient_map, constant_map, _region_cell_maps(form)
    )


def boundary_kernels(compiled: fem.Form) -> Iterator[tuple[int, int, int]]:
    """Yield the address of the C function, the cell and its side, for each of a form's integrals
    over the boundary and each of its facets."""
    ufcx_form = compiled.ufcx_form
    integral_type = fem.IntegralType.exterior_facet
    start = ufcx_form.form_integral_offsets[integral_type.value]
    end = ufcx_form.form_integral_offsets[integral_type.value + 1]
    for index in range(start, end):
        function = ufcx_form.form_integrals[index].tabulate_tensor_float64
        address = int(_ufcx_ffi().cast("uintptr_t", function))
        facets = compiled._cpp_object.domains(integral_type, index - start)
        for cell, side in np.reshape(facets, (-1, 2)).tolist():
            yield address, cell, side


def _integration_domains(
    ufcx_form: Any, tags_by_type: Mapping[str, Sequence[Any]]
) -> dict[fem.IntegralType, Any]:
    """Find the cells or facets of each tag that the form integrates over, by type of integral.

    `tags_by_type` has the mesh tags of each integral. Integrals of one type share the same tags.
    """
    subdomains = {}
    for type_name, mesh_tags in tags_by_type.items():
        integral_type = fem.IntegralType[type_name]
        start = ufcx_form.form_integral_offsets[integral_type.value]
        end = ufcx_form.form_integral_offsets[integral_type.value + 1]
        tag_values = list(ufcx_form.form_integral_ids[start:end])
        subdomains[integral_type] = get_integration_domains(integral_type, mesh_tags[0], tag_values)
    return subdomains


def _region_cell_maps(form: ufl.Form) -> list[Any]:
    """Return the map to the whole mesh's cells, for each region's mesh that the form uses."""
    functions = form.arguments() + form.coefficients()
    meshes = {function.ufl_function_space().ufl_domain() for function in functions}
    return [mesh.cell_map for mesh in meshes if hasattr(mesh, "cell_map")]


def _load_ufcx_form(folder: Path) -> Any:
    """Load the library in `folder`, and return the C struct that describes its form."""
    library = ctypes.CDLL(str(folder / FORM_LIBRARY))  # which stays loaded
    address = ctypes.c_void_p.in_dll(library, FORM_SYMBOL).value
    return _ufcx_ffi().cast("ufcx_form *", address)[0]


@functools.cache
def _ufcx_ffi() -> Any:
    """Return a CFFI interface that knows the layout of FFCx's structs."""
    import cffi

    ffi = cffi.FFI()
    ffi.cdef(UFC_INTEGRAL_DECL + UFC_FORM_DECL)
    return ffi
