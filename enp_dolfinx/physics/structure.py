"""Tells whether two problems differ only in their numbers, so that one can take on the other's."""

from .equations import CellEquations


def outline_of(equations: CellEquations) -> object:
    """What two problems have in common if they are of one case, with other numbers.

    A number that changes a term changes how many constants the term takes. So this need not look at
    the forms, which is slow.
    """
    setup = equations.setup
    case = setup.case
    has_means = setup.conserved or setup.gauge.has_zero_mean
    return {
        "equations": [(e.name, e.weights, e.reactions) for e in equations.equations],
        "currents": {name: list(e.densities) for name, e in equations.electrodes.items()},
        "deposits": {name: list(e.deposit_volumes) for name, e in equations.electrodes.items()},
        "unknowns": equations.layout.names,
        "blocks": equations.layout.blocks,
        "given currents": list(setup.gauge.controlled),
        "constants": len(equations.constants),
        "conserved": setup.conserved,
        # The weights of the nodes in a mean are worked out once.
        "volume fractions": [material.liquid_fraction for material in setup.materials if has_means],
        # The outputs are listed in this order.
        "names": [[part.name for part in parts] for parts in (case.species, case.boundaries)],
    }


def forms_of(equations: CellEquations) -> object:
    """The signature of each residual, and the place of each constant and each field in it."""
    own_terms = [*equations.constants, *equations.layout, *equations.past]
    place_of = {id(term): place for place, term in enumerate(own_terms)}
    signatures = []
    places = []
    for form in equations.residual:
        signatures.append(form.signature())
        places += [place_of.get(id(number)) for number in form.constants()]
        # A field that is no unknown, such as a user's velocity, has to be the very same.
        places += [place_of.get(id(field), id(field)) for field in form.coefficients()]
    return signatures, places
