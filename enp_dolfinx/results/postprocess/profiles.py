"""What varies along an electrode, at the points where its kinetics are evaluated."""

import functools
from dataclasses import dataclass

import basix
import numpy as np
import ufl
from dolfinx import fem

from ...fem.symbols import Expr
from ...meshing.arrays import Floats
from ...physics.nernst_planck import NernstPlanck
from .acidity import PH, ph_of, proton_of
from .twin import Twin


@dataclass(frozen=True)
class Profile:
    """`columns` has a row for each facet, and in it the facet's points. `corners` has each
    facet's vertices. In 2D, facets and points are in order along the electrode."""

    columns: dict[str, Floats]
    corners: Floats

    def table(self) -> dict[str, Floats]:
        return {name: values.ravel() for name, values in self.columns.items()}


class ElectrodeSampler:
    """Samples one electrode in the state that the twin holds. Collective."""

    def __init__(self, problem: NernstPlanck, name: str, twin: Twin) -> None:
        self._problem, mesh, domain = problem, problem.mesh, problem.geometry.domain
        dimension = domain.dimension
        quantities = _quantities(problem, name)
        self._names = list(quantities)
        self._points, weights, vertices = _facet_rule(problem)
        facets = domain.facets(name)
        mesh.topology.create_connectivity(dimension, dimension - 1)
        mesh.topology.create_entity_permutations()  # collective, so not left to ranks with facets
        kind = fem.IntegralType.exterior_facet
        self._places = fem.compute_integration_domains(kind, mesh.topology, facets).reshape(-1, 2)
        self._weights = _reference_areas(problem)[self._places[:, 1], None] * weights
        everywhere = np.concatenate([self._points, vertices])
        vector = twin(ufl.as_vector([*quantities.values()]))
        self._given = vector, everywhere
        problem.compiler.expect_expression(*self._given)
        self._shape = len(self._places), len(everywhere), len(quantities)

    @functools.cached_property
    def _expression(self) -> fem.Expression:
        return self._problem.compiler.expression(*self._given)

    def sample(self) -> Profile | None:
        """Rank 0 gets the whole electrode, and the others None."""
        problem, points, area = self._problem, self._points, self._names.index("area")
        mesh, dimension = problem.mesh, problem.mesh.topology.dim
        local = np.zeros(self._shape)
        expression = self._expression  # collective
        if len(self._places):
            local = expression.eval(mesh, self._places).reshape(self._shape)
        local[:, : len(points), area] *= self._weights
        pieces = mesh.comm.gather(local)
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
            lengths = values[:, :, area].sum(axis=1, keepdims=True)
            along["distance"] = np.cumsum(lengths, axis=0) - lengths * (1 - points[:, 0])
        columns = along | dict(zip(self._names, values.transpose(2, 0, 1), strict=True))
        if proton := proton_of(problem.case):
            columns[PH] = ph_of(columns[f"concentration.{proton}"])
        return Profile(columns, corners)


def _quantities(problem: NernstPlanck, name: str) -> dict[str, Expr]:
    mesh, e, electrode = problem.mesh, problem.electrolyte, problem.electrodes[name]
    jacobian, x = ufl.Jacobian(mesh), ufl.SpatialCoordinate(mesh)
    across = ufl.dot(problem.geometry.n, jacobian)
    densities = electrode.densities
    return {
        **{axis: x[index] for index, axis in enumerate(problem.geometry.domain.frame.names)},
        "area": abs(ufl.det(jacobian)) / ufl.sqrt(ufl.dot(across, across)),
        "current_density": sum(densities.values()),
        **{f"current_density.{r}": density for r, density in densities.items()},
        **{f"overpotential.{r}": eta for r, eta in electrode.overpotentials.items()},
        **{f"concentration.{s.name}": e.c[s.name] for s in problem.case.species},
        "potential": e.potential,
    }


def _facet_rule(problem: NernstPlanck) -> tuple[Floats, Floats, Floats]:
    """On the reference facet: the quadrature's points, its weights over their sum, and the
    vertices."""
    if problem.mesh.topology.dim == 1:
        return np.zeros((1, 0)), np.ones(1), np.zeros((1, 0))
    facet = basix.cell.subentity_types(problem.mesh.basix_cell())[-2][0]
    points, weights = basix.make_quadrature(facet, 2 * problem.geometry.degree + 1)
    order = np.lexsort(points.T)
    return points[order], weights[order] / weights.sum(), basix.geometry(facet)


def _reference_areas(problem: NernstPlanck) -> Floats:
    cell = problem.mesh.basix_cell()
    if problem.mesh.topology.dim == 1:
        return np.ones(2)
    facet = basix.cell.subentity_types(cell)[-2][0]
    jacobians = basix.cell.facet_jacobians(cell)
    stretch = np.sqrt(np.linalg.det(jacobians.transpose(0, 2, 1) @ jacobians))
    return np.asarray(basix.cell.volume(facet) * stretch)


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
