"""Checks that the rest of a case is consistent with its study, its flow and its model."""

from collections.abc import Mapping, Sequence

from ...errors import Mistakes
from ...values.expressions import TIME, variables_in
from ..boundaries import Boundary, Conductor, Electrode, Inlet, Interface, Outlet, Reservoir, Wall
from ..chemistry.reactions import NERNST
from ..chemistry.species import Species
from ..flow import Flow, is_computed
from ..parts import expressions_in

_STEADY_KEYS = ("velocity", "diffusivity", "initial", "mass_transfer_coefficient")
_NEEDS_COMPUTED_FLOW = "only a computed flow uses this. Set flow.model, or remove it."


def check_time(case: object, is_transient: bool, mistakes: Mistakes) -> None:
    """Note each use of t in a steady case, or in a value that cannot depend on time."""
    for key, expression in expressions_in(case):
        if TIME not in variables_in(expression):
            continue
        last_name = key.rpartition(".")[2]
        if not is_transient:
            message = 'a steady solve has no time. Remove t, or give a study of type "transient".'
            mistakes.add(message, key)
        elif last_name in _STEADY_KEYS:
            mistakes.add("this cannot depend on time. Remove t.", key)


def check_boundaries(
    boundaries: Sequence[Boundary], flow: Flow | None, is_transient: bool, mistakes: Mistakes
) -> None:
    """Note each boundary that lacks what the study or the flow needs, or has what it ignores."""
    sliding_walls = [
        boundary.name
        for boundary in boundaries
        if isinstance(boundary, Wall) and boundary.velocity is not None
    ]
    for boundary in boundaries:
        at_boundary = mistakes.at(f"boundaries.{boundary.name}")
        if isinstance(boundary, Electrode) and not (boundary.reactions or is_transient):
            message = "a steady solve needs at least one. Name it, or make this a wall."
            at_boundary.add(message, "reactions")
        if isinstance(boundary, Inlet):
            _check_inlet_velocity(boundary, flow, at_boundary)
        if boundary.name in sliding_walls and not is_computed(flow):
            at_boundary.add(_NEEDS_COMPUTED_FLOW, "velocity")
    if is_computed(flow):
        _check_flow_is_driven(boundaries, bool(sliding_walls), mistakes)


def _check_inlet_velocity(inlet: Inlet, flow: Flow | None, mistakes: Mistakes) -> None:
    """An inlet must have a velocity if the flow is computed, and none otherwise."""
    if is_computed(flow):
        if inlet.mean_velocity is None and inlet.velocity is None:
            mistakes.add("a computed flow needs this key, or else `velocity`.", "mean_velocity")
    elif inlet.mean_velocity is not None:
        mistakes.add(_NEEDS_COMPUTED_FLOW, "mean_velocity")
    elif inlet.velocity is not None:
        mistakes.add(_NEEDS_COMPUTED_FLOW, "velocity")


def _check_flow_is_driven(
    boundaries: Sequence[Boundary], has_sliding_wall: bool, mistakes: Mistakes
) -> None:
    """A computed flow needs an inlet and an outlet, unless a wall slides in a closed cavity."""
    is_closed = not any(isinstance(boundary, Inlet | Outlet) for boundary in boundaries)
    if is_closed and has_sliding_wall:
        return
    alternative = "" if has_sliding_wall else ", or a wall that slides"
    for kind, kind_name in ((Inlet, "inlet"), (Outlet, "outlet")):
        if not any(isinstance(boundary, kind) for boundary in boundaries):
            mistakes.add(f"a computed flow needs an {kind_name}. List one{alternative}.", "flow")


def check_diffusion_layers(
    boundaries: Sequence[Boundary], species: Sequence[Species], is_stirred: bool, mistakes: Mistakes
) -> None:
    """Note each electrode that has a Nernst layer in vain, or cannot do without one."""
    bulk = {solute.name: solute.concentration for solute in species}
    for boundary in boundaries:
        if not isinstance(boundary, Electrode):
            continue
        at_layer = mistakes.at(f"boundaries.{boundary.name}.diffusion_layer")
        if boundary.diffusion_layer:
            _check_layer_is_used(boundary, bulk, is_stirred, at_layer)
        elif is_stirred:
            _check_needs_no_layer(boundary, bulk, at_layer)


def _check_layer_is_used(
    electrode: Electrode, bulk: Mapping[str, float], is_stirred: bool, mistakes: Mistakes
) -> None:
    if not is_stirred:
        mistakes.add(
            "the full model computes the diffusion layer. Remove this, or set "
            'electrolyte.model = "well-stirred".'
        )
    elif not any(reaction.produced(name) for reaction in electrode.reactions for name in bulk):
        mistakes.add("nothing diffuses across it. List the reactants under `species`.")


def _check_needs_no_layer(
    electrode: Electrode, bulk: Mapping[str, float], mistakes: Mistakes
) -> None:
    """Note reversible reactions that have no solution at the `bulk` concentrations of a bath."""
    reversible = [reaction for reaction in electrode.reactions if reaction.kinetics == NERNST]
    if len(reversible) > 1:
        mistakes.add("without one, two reversible reactions would carry an infinite current.")
        return
    for reaction in reversible:
        if any(bulk.get(name) == 0 for name in reaction.participants):
            mistakes.add(
                f"a species of '{reaction.name}' is absent from the bulk, so without this "
                "layer the reaction has no equilibrium potential. Give one, or add the species."
            )


def check_charge_paths(
    boundaries: Sequence[Boundary], ions: Sequence[str], mistakes: Mistakes
) -> None:
    """Note each boundary through which ions would carry a current that nothing can take up.

    If there are no ions, note each reservoir whose potential is not 0.
    """
    terminals = {
        boundary.name: boundary
        for boundary in boundaries
        if isinstance(boundary, Conductor | Reservoir)
    }
    with_potential = [terminal for terminal in terminals.values() if terminal.potential is not None]
    if not ions:
        for terminal in with_potential:
            if isinstance(terminal, Reservoir) and terminal.potential != 0:
                message = "with no ions, the electrolyte's potential is 0 everywhere. Remove this."
                mistakes.add(message, f"boundaries.{terminal.name}.potential")
    if not with_potential:  # a boundary with a given potential would take up any current
        for boundary in boundaries:
            if isinstance(boundary, Interface):
                _check_passes_no_charge(boundary, ions, mistakes)


def _check_passes_no_charge(interface: Interface, ions: Sequence[str], mistakes: Mistakes) -> None:
    """Note an interface that sets the concentrations of ions, unless it treats all ions alike."""
    named_ions = [ion for ion in ions if ion in interface.concentrations]
    coefficients = {interface.transfer_coefficients.get(ion) for ion in ions}
    treats_all_alike = len(named_ions) == len(ions) and len(coefficients) == 1
    if named_ions and not treats_all_alike:
        mistakes.add(
            f"the flux of {' and '.join(named_ions)} would carry a charge that nothing can "
            "balance. Name every ion, all with one transfer coefficient or none. Or give an "
            "electrode or a reservoir a `potential`, to take up the current.",
            f"boundaries.{interface.name}.concentrations",
        )
