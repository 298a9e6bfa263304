"""Turns a form or an expression into bytes, from which a process without DOLFINx rebuilds it.

Only the symbols travel: the meshes, the fields' values and the constants' values stay behind.
"""

import io
import pickle
import pkgutil
from types import ModuleType
from typing import Any, TypeAlias

import basix
import ufl
from ufl.classes import FixedIndex, Index, Integral, Label, Operator, Terminal

ExpressionAtPoints: TypeAlias = tuple[Any, Any]  # as FFCx takes it: UFL, and reference points
FormOrExpression: TypeAlias = ufl.Form | ExpressionAtPoints
_PickleState: TypeAlias = tuple[Any, dict[str, Any]]  # an object's __dict__, and its __slots__


def _import_names(module: ModuleType, base_class: type) -> dict[int, str]:
    """Return "module:name" for each instance of `base_class` in a module, by the instance's id."""
    return {
        id(value): f"{module.__name__}:{name}"
        for name, value in vars(module).items()
        if isinstance(value, base_class)
    }


# UFL and FFCx may recognise these objects by their identity, so they are imported and not copied.
_SINGLETON_NAMES = {
    **_import_names(ufl.pullback, ufl.AbstractPullback),
    **_import_names(ufl.sobolevspace, ufl.sobolevspace.SobolevSpace),
}


def pack(ufl_object: FormOrExpression) -> bytes:
    """Pickle the object, along with how far UFL has counted its indices and labels."""
    next_counts = {counted_class: counted_class().count() for counted_class in (Index, Label)}
    file = io.BytesIO()
    _SymbolPickler(file).dump((ufl_object, next_counts))
    return file.getvalue()


def unpack(packed: bytes) -> FormOrExpression:
    """Rebuild what `pack` was given, and bring UFL's counters up to those of its process."""
    ufl_object, next_counts = pickle.loads(packed)
    # UFL tells indices apart by their numbers, so those that FFCx adds must not repeat the form's.
    for counted_class, next_count in next_counts.items():
        while counted_class().count() < next_count:  # each new instance advances the counter
            pass
    return ufl_object


class _SymbolPickler(pickle.Pickler):
    """Pickles UFL's objects without what DOLFINx attaches to them.

    It also leaves out the hashes that they remember, which differ between processes.
    """

    def reducer_override(self, item: Any) -> Any:
        """Tell pickle how to rebuild `item`: a function, its arguments, and perhaps a state."""
        if id(item) in _SINGLETON_NAMES:
            return pkgutil.resolve_name, (_SINGLETON_NAMES[id(item)],)
        match item:
            case Operator():
                return object.__new__, (type(item),), _without_hash(item.__getstate__())
            case ufl.Coefficient():
                return ufl.Coefficient, (item.ufl_function_space(), item.count())
            case ufl.Constant():
                arguments = (item.ufl_domain(), item.ufl_shape, item.count(), repr(item))
                return _named_constant, arguments
            case ufl.Argument():
                return ufl.Argument, (item.ufl_function_space(), item.number(), item.part())
            case Terminal():
                rebuild, arguments, state, *_ = item.__reduce_ex__(pickle.DEFAULT_PROTOCOL)
                return rebuild, arguments, _without_hash(state)
            case FixedIndex():
                return FixedIndex, (int(item),)
            case ufl.FunctionSpace():
                return ufl.FunctionSpace, (item.ufl_domain(), item.ufl_element())
            case ufl.Mesh():
                return ufl.Mesh, (item.ufl_coordinate_element(), item.ufl_id())
            case ufl.Form():
                return ufl.Form, (item.integrals(),)
            case Integral():
                return Integral, _integral_arguments(item)
            case basix.finite_element.FiniteElement() if item.family != basix.ElementFamily.custom:
                return basix.create_element, _element_arguments(item)
        return NotImplemented


def _integral_arguments(integral: Integral) -> tuple[Any, ...]:
    """Return the arguments with which `Integral` makes a copy that has no mesh tags."""
    subdomain_data = None
    return (
        integral.integrand(),
        integral.integral_type(),
        integral.ufl_domain(),
        integral.subdomain_id(),
        integral.metadata(),
        subdomain_data,
        integral.extra_domain_integral_type_map(),
    )


def _element_arguments(element: basix.finite_element.FiniteElement) -> tuple[Any, ...]:
    """Return the arguments with which `basix.create_element` makes this element."""
    return (
        element.family,
        element.cell_type,
        element.degree,
        element.lagrange_variant,
        element.dpc_variant,
        element.discontinuous,
        element.dof_ordering,
        element.dtype,
    )


def _without_hash(state: _PickleState) -> _PickleState:
    attributes, slots = state
    return attributes, slots | {"_hash": None}


def _named_constant(mesh: ufl.Mesh, shape: tuple[int, ...], count: int, name: str) -> ufl.Constant:
    """Make a constant whose repr is `name`.

    UFL orders constants by their repr, which those of symbols.py choose for themselves.
    """
    constant = ufl.Constant(mesh, shape, count)
    constant._repr = name
    return constant
