"""Checks that the rest of a case is consistent with its study, its flow and its model."""

from collections.abc import Sequence

from ...errors import Mistakes
from ...values.expressions import TIME, variables_in
from ..boundaries import Boundary, Conductor, Electrode, Inlet, Interface, Outlet, Reservoir, Wall
from ..chemistry.reactions import NERNST
from ..chemistry.species import Species
from ..flow import Flow, is_computed
from ..parts import expressions_in

_STEADY_KEYS = ("velocity", "diffusivity", "initial", "mass_transfer_coefficient")


def check_time(parts: object, is_transient: bool, mistakes: Mistakes) -> None:
    """Note each use of t in a steady case, or in a value that cannot depend on time."""
    for key, expression in expressions_in(parts):
        if TIME not in variables_in(expression):
            continue
        if not is_transient:
            message = 'a steady solve has no time. Remove t, or give a study of type "transient".'
            mistakes.add(message, key)
        elif key.rpartition(".")[2] in _STEADY_KEYS:
            mistakes.add("this cannot depend on time. Remove t.", key)


def check_boundaries(
    boundaries: Sequence[Boundary], flow: Flow | None, is_transient: bool, mistakes: Mistakes
) -> None:
    """Note each boundary that lacks what the study or the flow needs, or has what it ignores."""
    unused = "only a computed flow uses this. Set flow.model, or remove it."
    sliding = [b.name for b in boundaries if isinstance(b, Wall) and b.velocity is not None]
    for boundary in boundaries:
        here = mistakes.at(f"boundaries.{boundary.name}")
        if isinstance(boundary, Electrode) and not (boundary.reactions or is_transient):
            here.add(
                "a steady solve needs at least one. Name it, or make this a wall.", "reactions"
            )
        if isinstance(boundary, Inlet):
            keys = [k for k in ("mean_velocity", "velocity") if getattr(boundary, k) is not None]
            if is_computed(flow) and not keys:
                here.add("a computed flow needs this key, or else `velocity`.", "mean_velocity")
            if keys and not is_computed(flow):
                here.add(unused, keys[0])
        if boundary.name in sliding and not is_computed(flow):
            here.add(unused, "velocity")
    is_cavity = sliding and not any(isinstance(b, Inlet | Outlet) for b in boundaries)
    for kind in (Inlet, Outlet) if is_computed(flow) and not is_cavity else ():
        if not any(isinstance(boundary, kind) for boundary in boundaries):
            other = ", or a wall that slides" * (not sliding)
            mistakes.add(
                f"a computed flow needs an {kind.__name__.lower()}. List one{other}.", "flow"
            )


def check_layers(
    boundaries: Sequence[Boundary], species: Sequence[Species], is_stirred: bool, mistakes: Mistakes
) -> None:
    """Note each electrode that has a Nernst layer in vain, or cannot do without one."""
    bulk = {one.name: one.concentration for one in species}
    for electrode in (boundary for boundary in boundaries if isinstance(boundary, Electrode)):
        here = mistakes.at(f"boundaries.{electrode.name}.diffusion_layer")
        reversible = [reaction for reaction in electrode.reactions if reaction.kinetics == NERNST]
        if electrode.diffusion_layer and not is_stirred:
            here.add(
                "the full model computes the diffusion layer. Remove this, or set "
                'electrolyte.model = "well-stirred".'
            )
        elif electrode.diffusion_layer:
            if not any(r.produced(name) for r in electrode.reactions for name in bulk):
                here.add("nothing diffuses across it. List the reactants under `species`.")
        elif is_stirred and len(reversible) > 1:
            here.add("without one, two reversible reactions would carry an infinite current.")
        elif is_stirred and any(bulk.get(k) == 0 for r in reversible for k in r.participants):
            here.add(
                f"a species of '{reversible[0].name}' is absent from the bulk, so without this "
                "layer the reaction has no equilibrium potential. Give one, or add the species."
            )


def check_charge_paths(
    boundaries: Sequence[Boundary], ions: Sequence[str], mistakes: Mistakes
) -> None:
    """Note each boundary through which ions would carry a current that nothing can take up."""
    levels = {b.name: b for b in boundaries if isinstance(b, Conductor | Reservoir)}
    levels = {name: b for name, b in levels.items() if b.potential is not None}
    for name, boundary in levels.items() if not ions else ():
        if isinstance(boundary, Reservoir) and boundary.potential != 0:
            message = "with no ions, the electrolyte's potential is 0 everywhere. Remove this."
            mistakes.add(message, f"boundaries.{name}.potential")
    for interface in (b for b in boundaries if isinstance(b, Interface) and not levels):
        named = [ion for ion in ions if ion in interface.concentrations]
        coefficients = {interface.transfer_coefficients.get(ion) for ion in ions}
        if named and not (len(named) == len(ions) and len(coefficients) == 1):
            mistakes.add(
                f"the flux of {' and '.join(named)} would carry a charge that nothing can balance. "
                "Name every ion, all with one transfer coefficient or none. Or give an electrode "
                "or a reservoir a `potential`, to take up the current.",
                f"boundaries.{interface.name}.concentrations",
            )
