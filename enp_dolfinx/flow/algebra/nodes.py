"""Selects, reads and sets the nodes of a function space that this rank owns."""

import numpy as np
import numpy.typing as npt
from dolfinx import fem

from ...fem.jit import Compiler
from ...fem.symbols import Expr
from ...meshing.arrays import Floats

Mask = npt.NDArray[np.bool_]
Facets = npt.NDArray[np.int32]  # this rank's numbers of some facets


def owned_node_count(space: fem.FunctionSpace) -> int:
    return int(space.dofmap.index_map.size_local)


def is_node_on(space: fem.FunctionSpace, facets: Facets) -> Mask:
    """Return whether each owned node lies on one of the facets, of any rank. Collective."""
    nodes = fem.locate_dofs_topological(space, space.mesh.topology.dim - 1, facets)
    return np.isin(np.arange(owned_node_count(space)), nodes)


def is_node_in(space: fem.FunctionSpace, is_chosen_cell: Mask) -> Mask:
    """Return whether each owned node belongs to a chosen one among this rank's cells."""
    return np.isin(np.arange(owned_node_count(space)), space.dofmap.list[is_chosen_cell])


def values_at_nodes(vector: Expr, space: fem.FunctionSpace, compiler: Compiler) -> Floats:
    """Evaluate a UFL vector at the nodes of a scalar space. The shape is (axes, owned nodes)."""
    cell_nodes = space.dofmap.list
    axis_count = len(vector)
    expression = compiler.expression(vector, space.element.interpolation_points)
    cell_values = expression.eval(space.mesh, np.arange(len(cell_nodes), dtype=np.int32))
    nodal_values = np.zeros((cell_nodes.max(initial=0) + 1, axis_count))
    nodal_values[cell_nodes] = cell_values.reshape(*cell_nodes.shape, axis_count)
    return nodal_values[: owned_node_count(space)].T


def owned_values(function: fem.Function) -> Floats:
    """Return a view of a scalar Function's values at the owned nodes."""
    return function.x.array[: owned_node_count(function.function_space)]


def assign(function: fem.Function, values: Floats) -> None:
    """Set a Function's values at the owned nodes, and update its ghosts. Collective."""
    function.x.array[: len(values)] = values
    function.x.scatter_forward()
