"""A part of an expression that counts as a constant when the expression is differentiated.

An iteration can be written out in UFL to find the root of an equation. One more Newton step from
that root, frozen, has the same value, and the root's exact derivatives. Differentiating the whole
iteration would take a minute to compile.
"""

from typing import Any

import ufl
from ufl.algorithms import expand_derivatives, extract_type
from ufl.algorithms.apply_derivatives import GenericDerivativeRuleset
from ufl.classes import Conj, Operator


class Frozen(Conj):
    """To all of UFL but its derivatives, this is a complex conjugate, which a real number equals.
    FFCx drops those before it differentiates, so a form has to be made `ready_for_ffcx`."""

    __slots__ = ()

    def __new__(cls, operand: Any) -> Any:
        return Operator.__new__(cls)  # Conj would simplify some operands, and so thaw them


Frozen._ufl_class_ = Frozen  # so that UFL rebuilds it as what it is


def frozen(value: Any) -> Any:
    """Return a scalar that has this value, and no derivatives."""
    return Frozen(value) if isinstance(value, Operator) else ufl.as_ufl(value)


def ready_for_ffcx(form: ufl.Form) -> ufl.Form:
    """Return the form with its derivatives expanded, if it has frozen parts."""
    if not extract_type(form, Frozen):
        return form
    # The compiled code numbers the form's inputs, so none may drop out. This term holds them all
    # until FFCx finds that it is 0.
    inputs = [*form.arguments(), *form.coefficients(), *form.constants()]
    all_inputs = sum(ufl.inner(terminal, terminal) for terminal in inputs)
    nothing = form.integrals()[0].reconstruct(ufl.diff(all_inputs, ufl.variable(1.0)))
    return ufl.Form([*expand_derivatives(form).integrals(), nothing])


@vars(GenericDerivativeRuleset)["process"].register(Frozen)
def _derivative_of_frozen(ruleset: Any, node: Frozen) -> Any:
    return ruleset.independent_operator(node)
