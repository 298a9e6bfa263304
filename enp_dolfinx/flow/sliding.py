"""The velocity of walls that slide."""

from collections.abc import Sequence
from typing import TypeGuard

import numpy as np
import ufl
from dolfinx import fem

from ..errors import InputError, at_key
from ..fem.geometry import Geometry
from ..fem.integrals import Integrals, Terms
from ..fem.jit import Compiler
from ..fem.symbols import Expr, vector
from ..meshing.arrays import Floats
from ..meshing.domain import Domain
from ..model.boundaries import Boundary, Wall
from .algebra.nodes import Facets, is_node_on, values_at_nodes

# Of a wall's speed, the most that may be normal to it. A turning cylinder's flat facets see less.
_MAX_NORMAL_SHARE = 0.3


def is_sliding_wall(boundary: Boundary) -> TypeGuard[Wall]:
    return isinstance(boundary, Wall) and boundary.velocity is not None


def wall_speeds(domain: Domain, boundaries: Sequence[Boundary], compiler: Compiler) -> list[float]:
    """Return each sliding wall's mean speed in m/s, and refuse one that moves across itself.

    Collective.
    """
    geometry = Geometry(domain, degree=2)
    velocities = _velocities_by_name(domain, boundaries)
    terms: Terms = {}
    for name, u in velocities.items():
        ds = geometry.ds(name)
        terms["area", name] = (1.0, ds)
        terms["speed", name] = (ufl.sqrt(ufl.dot(u, u)), ds)
        terms["normal speed", name] = (abs(ufl.dot(u, geometry.n)), ds)
    integrals = Integrals(domain.mesh, terms, compiler).evaluate()
    for name in velocities:
        allowed_normal_speed = _MAX_NORMAL_SHARE * integrals["speed", name]
        if not integrals["normal speed", name] <= allowed_normal_speed < np.inf:
            raise InputError(
                "it must be finite, and run along the wall. Where liquid enters, use an inlet.",
                f"boundaries.{name}.velocity",
            )
    return [integrals["speed", name] / (integrals["area", name] or 1) for name in velocities]


def wall_velocity(
    domain: Domain,
    boundaries: Sequence[Boundary],
    space: fem.FunctionSpace,
    wall_facets: Facets,
    compiler: Compiler,
) -> Floats:
    """Return the velocity on the walls, and 0 elsewhere, with the shape (axes, owned nodes).

    It is 0 too where walls with different velocities meet, so that no corner leaks. `wall_facets`
    has all walls, whether they slide or not. Collective.
    """
    velocities = _velocities_by_name(domain, boundaries)
    no_facets = wall_facets[:0]
    sliding_facets = np.concatenate([no_facets, *(domain.facets(name) for name in velocities)])
    is_set = is_node_on(space, np.setdiff1d(wall_facets, sliding_facets))
    velocity = np.zeros((domain.dimension, len(is_set)))
    for name, expression in velocities.items():
        values = values_at_nodes(expression, space, compiler)
        is_on_wall = is_node_on(space, domain.facets(name))
        agrees_with_earlier_walls = np.isclose(values, velocity, atol=0).all(axis=0) | ~is_set
        velocity = np.where(is_on_wall, values * agrees_with_earlier_walls, velocity)
        is_set |= is_on_wall
    return velocity


def _velocities_by_name(domain: Domain, boundaries: Sequence[Boundary]) -> dict[str, Expr]:
    """Return each sliding wall's velocity as UFL, in the order of the walls' names."""
    velocities = {}
    for boundary in boundaries:
        if is_sliding_wall(boundary):
            with at_key(f"boundaries.{boundary.name}.velocity"):
                velocities[boundary.name] = vector(domain.mesh, boundary.velocity)
    return dict(sorted(velocities.items()))
