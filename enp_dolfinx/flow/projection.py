"""Makes a velocity conserve mass exactly, by a small change in a Raviart-Thomas space.

The flux through each facet changes until every cell balances. Then what is left of the divergence
is removed within each cell.
"""

import basix
import basix.ufl
import numpy as np
import numpy.typing as npt
from dolfinx import fem
from dolfinx.mesh import Mesh
from petsc4py import PETSc

from ..fem.jit import Compiler
from ..fem.symbols import Expr
from ..meshing.arrays import Floats
from ..meshing.mapping import (
    cell_nodes,
    facets_of_cells,
    geometry_element,
    jacobians,
    owned_cells,
    side_middles,
)
from ..parallel import global_sum
from .linear import Inverse, assign, matrix_from, nodes_on, product
from .moments import SLOWEST, as_in_reference, outflows_of, reference_divergence
from .nearest import nearest_solenoidal

_DEGREE = 3  # which holds every quadratic velocity


def conserving_space(mesh: Mesh, degree: int = _DEGREE) -> fem.FunctionSpace:
    legendre = basix.LagrangeVariant.legendre  # so that a facet's first moment is its flux
    element = basix.ufl.element(basix.ElementFamily.RT, mesh.basix_cell(), degree, legendre)
    return fem.functionspace(mesh, element)


def project(
    given: Expr,
    into: fem.Function,
    closed: npt.NDArray[np.int32],
    inlets: npt.NDArray[np.int32],
    compiler: Compiler,
    is_noisy: bool,
    entering: Expr | None = None,
) -> float:
    """Nothing crosses the `closed` facets, and the `inlets` keep their flux. Returns the size of
    the change, relative to all fluxes. One that `is_noisy` is cleaned first. One that jumps between
    cells comes with what is `entering`, from which the inlets take their flux."""
    space, comm = into.function_space, into.function_space.mesh.comm
    element, count = space.element.basix_element, space.dofmap.index_map.size_local
    into.interpolate(expression := compiler.expression(given, space.element.interpolation_points))
    if entering is not None:  # a facet takes the last cell's flux, and that of the other differs
        last = np.array(into.x.array)
        into.interpolate(expression, np.arange(len(space.dofmap.list), dtype=np.int32)[::-1].copy())
        into.x.array[:] = (into.x.array + last) / 2
    into.x.scatter_forward()
    before = np.array(into.x.array[:count])
    values, is_fixed = (
        np.where(nodes_on(space, closed), 0, before),
        nodes_on(space, np.union1d(closed, inlets)),
    )
    if entering is not None:
        fed = np.flatnonzero(np.isin(facets_of_cells(space.mesh), inlets).any(axis=1))
        inflow = compiler.expression(entering, space.element.interpolation_points)
        into.interpolate(inflow, fed.astype(np.int32))
        is_fed = nodes_on(space, inlets) & ~nodes_on(space, closed)
        values[is_fed] = into.x.array[:count][is_fed]

    if is_noisy:
        assign(into, values)
        values = nearest_solenoidal(into, is_fixed)
        assign(into, values)

    fluxes = [dofs[0] for dofs in element.entity_dofs[-2]]
    divergence = reference_divergence(element)
    outflows, conductances = _network(into, fluxes)
    conductances[is_fixed] = 0
    weighted, scale = outflows.transpose(PETSc.Mat()), outflows.createVecRight()
    scale.array_w[:] = conductances
    weighted.diagonalScale(scale)
    laplacian = outflows.matMult(weighted)
    diagonal = laplacian.getDiagonal()
    diagonal.array[:] = diagonal.array * (1 + 1e-13) + (
        diagonal.array == 0
    )  # it may have no outlet
    laplacian.setDiagonal(diagonal)
    inverse = Inverse.of_laplacian(laplacian, space.mesh.topology.dim)
    for _ in range(2):
        values -= product(weighted, inverse.iterated(product(outflows, values), 1e-7))
    assign(into, values)

    cells, inside = space.dofmap.list[: owned_cells(space.mesh)], element.entity_dofs[-1][0]
    cure = np.linalg.pinv(divergence[:, inside], rcond=1e-10) @ divergence
    values[cells[:, inside]] -= as_in_reference(space, into.x.array[cells]) @ cure.T
    assign(into, values)
    moved, all_fluxes = global_sum(comm, [np.abs(values - before).sum(), np.abs(before).sum()])
    return float(moved / (all_fluxes or 1))


def _network(velocity: fem.Function, fluxes: list[int]) -> tuple[PETSc.Mat, Floats]:
    """The matrix of each owned cell's outflow, and for each owned moment, how readily it changes.

    That is in proportion to the speed, so the slow flow beside a wall keeps its shape.
    """
    space, mesh = velocity.function_space, velocity.function_space.mesh
    geometry, nodes, dofs = geometry_element(mesh), cell_nodes(mesh), space.dofmap.list[:, fluxes]
    normals = basix.cell.facet_outward_normals(geometry.cell_type)
    volumes, nearness = np.empty((2, *dofs.shape))
    for side, middle in enumerate(side_middles(geometry.cell_type)):
        matrices = jacobians(geometry, nodes, middle)
        volumes[:, side] = np.linalg.det(matrices)
        nearness[:, side] = np.linalg.norm(normals[side] @ np.linalg.inv(matrices), axis=1)
    speeds = np.abs(velocity.x.array[dofs] / (volumes * nearness)).max(axis=1, keepdims=True)
    speeds += SLOWEST * (max(mesh.comm.allgather(speeds.max(initial=0))) or 1)
    resistances = np.zeros(len(velocity.x.array))
    np.add.at(resistances, dofs, 1 / (speeds * np.abs(volumes) * nearness**2))
    numbering, owned = space.dofmap.index_map, owned_cells(mesh)
    own = resistances[: numbering.size_local]

    columns = numbering.local_to_global(dofs[:owned].ravel()).reshape(owned, len(fluxes))
    matrix = matrix_from(columns, outflows_of(space), numbering.size_local, mesh.comm)
    return matrix, np.divide(1, own, where=own > 0, out=np.zeros_like(own))
