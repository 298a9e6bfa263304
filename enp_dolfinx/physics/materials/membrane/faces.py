"""The flux across a membrane's faces, at which Donnan's equilibrium makes every field jump.

The activity c e^(z psi) / partition is continuous there. So this is the usual weighted interior
penalty, written for the activity. The facets inside a membrane take it too. Each ion then has the
same scheme, whether it is an unknown or not, and one that is kept out stays at 0 exactly.
"""

import ufl
from ufl import dot, grad, jump

from ....fem.symbols import Expr
from ...phases.liquid import Liquid

_LARGEST_EXPONENT = 50.0


def across_faces(liquid: Liquid, k: str, partition: Expr, weight: Expr, v: Expr) -> ufl.Form:
    """The weak form for species k and the test function v, times a `weight`."""
    scheme = liquid.scheme
    n = scheme.n("+")
    c = liquid.concentrations[k]
    D = liquid.law.diffusivities[k]
    flux = liquid.law.flux(k)
    half_exponent = liquid.charges.get(k, 0) * jump(liquid.psi) / 2
    bounded = ufl.max_value(ufl.min_value(half_exponent, _LARGEST_EXPONENT), -_LARGEST_EXPONENT)
    boltzmann = ufl.exp(bounded)

    # What each side would hold of a common activity, and how well that conducts.
    uptake_plus = partition("+") / boltzmann
    uptake_minus = partition("-") * boltzmann
    conductance_plus = D("+") * uptake_plus
    conductance_minus = D("-") * uptake_minus
    conductance = conductance_plus + conductance_minus

    mean_flux = (conductance_minus * flux("+") + conductance_plus * flux("-")) / conductance
    activity_jump = D("+") * D("-") * (uptake_minus * c("+") - uptake_plus * c("-")) / conductance
    crossing = dot(mean_flux, n) + 2 * scheme.penalty * activity_jump
    symmetry = activity_jump * dot(grad(v)("+") + grad(v)("-"), n)
    return weight * (1 - scheme.continuous) * (crossing * jump(v) - symmetry) * scheme.dS
