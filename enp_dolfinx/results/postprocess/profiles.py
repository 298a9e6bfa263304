"""What varies along an electrode, at the points where its kinetics are evaluated."""

import functools
from collections.abc import Mapping

import numpy as np
import ufl
from dolfinx import fem

from ...cell.base import Cell
from ...fem.facet_points import FacetPoints
from ...fem.symbols import Expr
from ...meshing.arrays import Floats
from .acidity import PH, ph_of, proton_of
from .deposits import current_efficiency
from .samples import Profile as Profile
from .twin import Twin


class ElectrodeSampler:
    """Samples one electrode in the state that the twin holds. Collective."""

    def __init__(self, problem: Cell, name: str, twin: Twin) -> None:
        self._problem, self._surface = problem, problem.surfaces[name]
        self._facets = facets = FacetPoints(problem.geometry, name)
        quantities = _quantities(problem, name, facets.stretch)
        self._names = list(quantities)
        vector = twin(ufl.as_vector([*quantities.values(), facets.stretch]))
        self._given = vector, np.concatenate([facets.points, facets.vertices])
        problem.compiler.queue_expression(*self._given)

    @functools.cached_property
    def _expression(self) -> fem.Expression:
        return self._problem.compiler.expression(*self._given)

    def sample(self, known: Mapping[str, Floats]) -> Profile | None:
        """Rank 0 gets the whole electrode, and the others None. The `known` columns are by this
        rank's facet and point."""
        problem, points, names = self._problem, self._facets.points, [*self._names, *known]
        dimension, local = problem.mesh.topology.dim, self._facets.evaluate(self._expression)
        for column in (names.index("area"), -1):  # the last is the size in the mesh itself
            local[:, : len(points), column] *= self._facets.weights
        for extra in known.values():
            local = np.insert(local, -1, 0, axis=2)
            local[:, : len(points), -2] = extra
        pieces = problem.mesh.comm.gather(local)
        if pieces is None:
            return None
        values = np.concatenate(pieces)

        values, corners = values[:, : len(points)], values[:, len(points) :, :dimension]
        order = np.lexsort(corners.mean(axis=1).T[::-1])  # the same on any number of ranks
        values, corners = values[order], corners[order]
        along = {}
        if dimension == 2:
            chained, is_reversed = _chain(corners)
            values, corners = values[chained], corners[chained]
            values[is_reversed], corners[is_reversed] = (
                values[is_reversed, ::-1],
                corners[is_reversed, ::-1],
            )
            lengths = values[:, :, -1].sum(axis=1, keepdims=True)
            along["distance"] = np.cumsum(lengths, axis=0) - lengths * (1 - points[:, 0])
        columns = along | dict(zip(names, values.transpose(2, 0, 1)[:-1], strict=True))
        if depositing := list(self._surface.growth_rates):
            densities = {r: columns[f"current_density.{r}"] for r in self._surface.reactions}
            columns["current_efficiency"] = current_efficiency(densities, depositing)
        if proton := proton_of(problem.case):
            columns[PH] = ph_of(columns[f"concentration.{proton}"])
        return Profile(columns, corners)


def _quantities(problem: Cell, name: str, stretch: Expr) -> dict[str, Expr]:
    x = ufl.SpatialCoordinate(problem.mesh)
    position = {axis: x[index] for index, axis in enumerate(problem.geometry.domain.frame.names)}
    return {**position, "area": stretch * problem.geometry.weight, **problem.surfaces[name].profile}


def _chain(ends: Floats) -> tuple[list[int], list[bool]]:
    """Join segments end to end. Returns their order, and which to turn round."""
    grain = np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1).min() / (100 * np.pi)
    vertices = np.unique(np.round(ends.reshape(-1, 2) / grain), axis=0, return_inverse=True)[1]
    tips_at: list[list[int]] = [[] for _ in range(vertices.max() + 1)]
    for tip, vertex in enumerate(vertices):
        tips_at[vertex].append(tip)

    turned: dict[int, bool] = {}
    for tips in sorted(tips_at, key=len):  # open pieces first, each from one of its ends
        while free := [tip for tip in tips if tip // 2 not in turned]:
            turned[free[0] // 2] = free[0] % 2 == 1
            tips = tips_at[vertices[free[0] ^ 1]]
    return list(turned), list(turned.values())
