"""Flow, diffusion and migration, in the charge-conservation form of the Nernst-Planck equations.

-div(kappa grad psi) - Σ div(a_k grad c_k)    for charge, with kappa and a_k from the closure
-div(D_k grad c_k) + div(q_k c_k)             for a species, with q_k = u - z_k D_k grad psi
"""

import functools
from collections.abc import Iterator

import ufl

from ...fem.symbols import Expr
from ...problem.contributions import Transport
from ..constants import CHARGE
from ..phases.liquid import Liquid
from ..term import Term


class NernstPlanck(Term):
    def contributions(self, liquid: Liquid) -> Iterator[Transport]:
        yield Transport(CHARGE, functools.partial(_of_charge, liquid))
        for species in liquid.concentrations:
            yield Transport(species, functools.partial(_of_species, liquid, species))


def _of_charge(liquid: Liquid, w: Expr) -> ufl.Form:
    scheme = liquid.scheme
    kappa = liquid.potential_flux.coefficient
    mean = liquid.facet_mean({k: z * z * liquid.typical[k] for k, z in liquid.charges.items()})
    form = scheme.diffusion(kappa, liquid.psi, w, mean)
    for k, a in liquid.potential_flux.cross.items():
        form += scheme.cross_diffusion(a, liquid.concentrations[k], w, mean)
    return form


def _of_species(liquid: Liquid, k: str, v: Expr) -> ufl.Form:
    scheme = liquid.scheme
    c = liquid.concentrations[k]
    D = liquid.law.diffusivities[k]
    q = liquid.law.drift(k)
    mean = liquid.facet_mean({k: 1})
    return scheme.diffusion(D, c, v, mean) + scheme.advection(q, c, v, mean)
