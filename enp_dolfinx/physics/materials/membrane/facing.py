"""The direction in which a flux through a membrane counts as positive."""

from typing import NamedTuple

import numpy as np
import ufl

from ....fem.geometry import Geometry
from ....fem.integrals import Integrals, Terms
from ....fem.jit import Compiler
from ....fem.symbols import Expr, unrecorded_constant
from ....meshing.arrays import Floats

_CLEARLY_BETTER = 1.02  # times as well as an axis, which a direction outward has to fit


class _Direction(NamedTuple):
    """The field uniform + radial * (x - middle), component by component."""

    uniform: Floats
    radial: Floats


def facing(inside: Expr, geometry: Geometry, compiler: Compiler) -> Expr:
    """The direction that a membrane faces, from its indicator function. It is the axis that its
    faces are most nearly normal to. If it is rolled up, as a tube or a shell is, it is outward.
    Collective."""
    mesh = geometry.mesh
    axes = range(geometry.domain.dimension)
    uniform = [unrecorded_constant(mesh) for _ in axes]
    radial = [unrecorded_constant(mesh) for _ in axes]
    middle = [unrecorded_constant(mesh) for _ in axes]
    x = ufl.SpatialCoordinate(mesh)
    direction = ufl.as_vector([uniform[i] + radial[i] * (x[i] - middle[i]) for i in axes])
    cosine = abs(ufl.dot(direction, geometry.n)) / ufl.sqrt(ufl.dot(direction, direction) + 1e-100)
    terms: Terms = {("moment", i): (inside * x[i], geometry.dx) for i in axes}
    terms["volume"] = inside, geometry.dx
    terms["fit"] = abs(ufl.jump(inside)) * cosine("+"), geometry.dS
    integrals = Integrals(mesh, terms, compiler)
    moments = integrals.evaluate()
    for i in axes:
        middle[i].value = moments["moment", i] / moments["volume"]

    def choose(candidate: _Direction) -> None:
        for i in axes:
            uniform[i].value = candidate.uniform[i]
            radial[i].value = candidate.radial[i]

    def merit(candidate: _Direction) -> float:
        choose(candidate)
        fit = integrals.evaluate()["fit"]
        return fit / _CLEARLY_BETTER if candidate.radial.any() else fit

    choose(max(_candidates(len(axes)), key=merit))
    return direction


def _candidates(dimension: int) -> list[_Direction]:
    """Along each axis, outward from the middle, and in 3D outward from a line along each axis."""
    axes = np.eye(dimension)
    none = np.zeros(dimension)
    candidates = [_Direction(axis, none) for axis in axes]
    candidates.append(_Direction(none, np.ones(dimension)))
    if dimension == 3:
        candidates += [_Direction(none, 1 - axis) for axis in axes]
    return candidates
