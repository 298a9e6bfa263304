"""What varies along an electrode, at the points where its kinetics are evaluated."""

from dataclasses import dataclass

import basix
import numpy as np
import ufl
from dolfinx import fem

from ...fem.jit import Compiler
from ...fem.symbols import Expr
from ...meshing.arrays import Floats
from ...physics.system import CNPSystem
from .acidity import PH, ph_of, proton_of


@dataclass(frozen=True)
class Profile:
    """`columns` has a row for each facet, and in it the facet's points. `corners` has each
    facet's vertices. In 2D, facets and points are in order along the electrode."""

    columns: dict[str, Floats]
    corners: Floats

    def table(self) -> dict[str, Floats]:
        return {name: values.ravel() for name, values in self.columns.items()}


class ElectrodeSampler:
    """Collective. It follows the system's unknowns and numbers."""

    def __init__(self, system: CNPSystem, name: str, compiler: Compiler) -> None:
        self._system, mesh, dimension = system, system.mesh, system.domain.dimension
        quantities = _quantities(system, name)
        self._names = list(quantities)
        self._points, weights, vertices = _facet_rule(system)
        facets = system.domain.facet_tags.find(system.domain.tags[name])
        mesh.topology.create_connectivity(dimension, dimension - 1)
        mesh.topology.create_entity_permutations()  # collective, so not left to ranks with facets
        kind = fem.IntegralType.exterior_facet
        self._places = fem.compute_integration_domains(kind, mesh.topology, facets).reshape(-1, 2)
        self._weights = _reference_areas(system)[self._places[:, 1], None] * weights
        everywhere = np.concatenate([self._points, vertices])
        self._expression = compiler.expression(ufl.as_vector([*quantities.values()]), everywhere)
        self._shape = len(self._places), len(everywhere), len(quantities)

    def sample(self) -> Profile | None:
        """Rank 0 gets the whole electrode, and the others None."""
        system, points, area = self._system, self._points, self._names.index("area")
        mesh, dimension = system.mesh, system.domain.dimension
        local = np.zeros(self._shape)
        if len(self._places):
            local = self._expression.eval(mesh, self._places).reshape(self._shape)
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
        if proton := proton_of(system.case):
            columns[PH] = ph_of(columns[f"concentration.{proton}"])
        return Profile(columns, corners)


def _quantities(system: CNPSystem, name: str) -> dict[str, Expr]:
    mesh, electrodes = system.mesh, system.electrodes
    jacobian, x = ufl.Jacobian(mesh), ufl.SpatialCoordinate(mesh)
    across = ufl.dot(system.scheme.n, jacobian)
    densities = system.currents_of(name)
    reactions = [reaction for electrode, reaction in electrodes.overpotentials if electrode == name]
    return {
        **{axis: x[index] for index, axis in enumerate(system.domain.frame.names)},
        "area": abs(ufl.det(jacobian)) / ufl.sqrt(ufl.dot(across, across)),
        "current_density": sum(densities.values()),
        **{f"current_density.{r}": density for r, density in densities.items()},
        **{f"overpotential.{r}": electrodes.overpotentials[name, r] for r in reactions},
        **{f"concentration.{s.name}": system.c[s.name] for s in system.case.species},
        "potential": system.reference_potential + system.thermal_voltage * system.psi,
    }


def _facet_rule(system: CNPSystem) -> tuple[Floats, Floats, Floats]:
    """On the reference facet: the quadrature's points, its weights over their sum, and the
    vertices."""
    if system.domain.dimension == 1:
        return np.zeros((1, 0)), np.ones(1), np.zeros((1, 0))
    facet = basix.cell.subentity_types(system.mesh.basix_cell())[-2][0]
    points, weights = basix.make_quadrature(
        facet, 2 * system.space.element.basix_element.degree + 1
    )
    order = np.lexsort(points.T)
    return points[order], weights[order] / weights.sum(), basix.geometry(facet)


def _reference_areas(system: CNPSystem) -> Floats:
    cell = system.mesh.basix_cell()
    if system.domain.dimension == 1:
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
