"""Turns a form or an expression into bytes, from which a process without DOLFINx rebuilds it.

Only the symbols travel: the meshes, the fields' values and the constants' values stay behind.
"""

import io
import pickle
import pkgutil
from typing import Any, TypeAlias

import basix
import ufl
from ufl.classes import FixedIndex, Index, Integral, Label, Operator, Terminal

Source: TypeAlias = ufl.Form | tuple[Any, Any]  # a form, or an expression with its points

# UFL and FFCx may recognise these by their identity.
_SINGLETONS = {
    id(value): f"{module.__name__}:{name}"
    for module, kind in (
        (ufl.pullback, ufl.AbstractPullback),
        (ufl.sobolevspace, ufl.sobolevspace.SobolevSpace),
    )
    for name, value in vars(module).items()
    if isinstance(value, kind)
}


def pack(source: Source) -> bytes:
    next_counts = {kind: kind().count() for kind in (Index, Label)}
    file = io.BytesIO()
    _SymbolPickler(file).dump((source, next_counts))
    return file.getvalue()


def unpack(packed: bytes) -> Source:
    source, next_counts = pickle.loads(packed)
    # UFL tells indices apart by their numbers, so those that FFCx adds must not repeat the form's.
    for kind, count in next_counts.items():
        while kind().count() < count:
            pass
    return source


class _SymbolPickler(pickle.Pickler):
    """Leaves out what DOLFINx attaches to UFL's objects, and the hashes that those remember,
    which differ between processes."""

    def reducer_override(self, item: Any) -> Any:
        if id(item) in _SINGLETONS:
            return pkgutil.resolve_name, (_SINGLETONS[id(item)],)
        match item:
            case Operator():
                return object.__new__, (type(item),), _without_hash(item.__getstate__())
            case ufl.Coefficient():
                return ufl.Coefficient, (item.ufl_function_space(), item.count())
            case ufl.Constant():
                return _constant, (item.ufl_domain(), item.ufl_shape, item.count(), repr(item))
            case ufl.Argument():
                return ufl.Argument, (item.ufl_function_space(), item.number(), item.part())
            case Terminal():
                make, arguments, state, *_ = item.__reduce_ex__(pickle.DEFAULT_PROTOCOL)
                return make, arguments, _without_hash(state)
            case FixedIndex():
                return FixedIndex, (int(item),)
            case ufl.FunctionSpace():
                return ufl.FunctionSpace, (item.ufl_domain(), item.ufl_element())
            case ufl.Mesh():
                return ufl.Mesh, (item.ufl_coordinate_element(), item.ufl_id())
            case ufl.Form():
                return ufl.Form, (item.integrals(),)
            case Integral():
                where = item.integral_type(), item.ufl_domain(), item.subdomain_id()
                others = item.extra_domain_integral_type_map()
                return Integral, (item.integrand(), *where, item.metadata(), None, others)
            case basix.finite_element.FiniteElement() if item.family != basix.ElementFamily.custom:
                kind = item.family, item.cell_type, item.degree
                variant = item.lagrange_variant, item.dpc_variant, item.discontinuous
                return basix.create_element, (*kind, *variant, item.dof_ordering, item.dtype)
        return NotImplemented


def _without_hash(state: tuple[Any, dict[str, Any]]) -> tuple[Any, dict[str, Any]]:
    attributes, slots = state
    return attributes, slots | {"_hash": None}


def _constant(mesh: ufl.Mesh, shape: tuple[int, ...], count: int, name: str) -> ufl.Constant:
    """UFL orders constants by their names, which ours choose for themselves."""
    constant = ufl.Constant(mesh, shape, count)
    constant._repr = name
    return constant
