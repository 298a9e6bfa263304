"""Uniform refinement in parallel, which keeps boundary tags, ghost cells and curved geometry.

DOLFINx's own gives none of the first two. Here the nodes of the fine mesh are the degrees of
freedom of a Lagrange space of twice the geometry's degree, which DOLFINx numbers in parallel.
Each child stays on its parent's rank.
"""

import basix
import numpy as np
import ufl
from dolfinx import fem
from dolfinx import mesh as meshes

from ..parallel import fetch_rows
from .arrays import Floats, Integers
from .domain import Domain
from .mapping import (
    basis_values_at,
    cells_behind,
    count_owned_cells,
    equispaced_element,
    facets_of_cells,
    side_middles,
)
from .partition import in_place_partitioner

# Each vertex of each child lies midway between two of the parent's: "01" between its vertices 0 and
# 1, and "00" on its vertex 0. The tetrahedra are in Bey's order, with which repeated refinement
# does not degrade their shape.
_SIMPLEX_CHILDREN = {
    "triangle": ["00 01 02", "01 11 12", "02 12 22", "12 02 01"],
    "tetrahedron": [
        "00 01 02 03",
        "01 11 12 13",
        "02 12 22 23",
        "03 13 23 33",
        "01 02 03 13",
        "01 02 12 13",
        "02 03 13 23",
        "02 12 13 23",
    ],
}


def refine(domain: Domain) -> Domain:
    """Divide each cell into 2**dimension children, which inherit its tags. Collective."""
    coarse = domain.mesh
    fine = _refined_mesh(coarse)
    facet_tags = _inherited_facet_tags(domain, fine)
    fine_domain = Domain(fine, facet_tags, domain.tags, domain.frame, coarser=domain)
    if not domain.regions:
        return fine_domain
    global_parents = fine.topology.original_cell_index // 2**domain.dimension
    cell_tags = fetch_rows(
        domain.cell_regions[: count_owned_cells(coarse)], global_parents, coarse.comm
    )
    return fine_domain.with_regions(cell_tags, domain.regions)


def _refined_mesh(coarse: meshes.Mesh) -> meshes.Mesh:
    """Return the mesh of the children. In its input, those of each parent follow one another.
    Collective."""
    cell = coarse.basix_cell()
    dimension = coarse.topology.dim
    degree = coarse.geometry.cmaps[0].degree
    geometry = equispaced_element(cell, degree, (dimension,))
    lattice = equispaced_element(cell, 2 * degree, None)
    lattice_space = fem.functionspace(coarse, lattice)

    # By child and node, the point of the parent's lattice on which that node lies.
    child_nodes = points_in_parent(cell, geometry.basix_element.points)
    distances = np.abs(child_nodes[:, :, None] - lattice.basix_element.points).sum(axis=-1)
    lattice_points = distances.argmin(axis=-1)

    dof_map = lattice_space.dofmap.index_map
    local_dofs = lattice_space.dofmap.list[: count_owned_cells(coarse)]
    global_dofs = dof_map.local_to_global(local_dofs.ravel()).reshape(local_dofs.shape)
    cells = global_dofs[:, lattice_points].reshape(-1, lattice_points.shape[1])
    nodes = lattice_space.tabulate_dof_coordinates()[: dof_map.size_local, :dimension]
    return meshes.create_mesh(coarse.comm, cells, ufl.Mesh(geometry), nodes, in_place_partitioner())


def points_in_parent(cell: basix.CellType, points: Floats) -> Floats:
    """Map the same reference `points` of each child into the parent's reference cell. The result is
    by child, point and axis."""
    linear_element = basix.create_element(basix.ElementFamily.P, cell, 1)
    return np.asarray(basis_values_at(linear_element, points) @ _child_vertices(cell))


def _child_vertices(cell: basix.CellType) -> Floats:
    """Return the children's vertices in the parent's reference cell, by child, vertex and axis."""
    vertices = basix.geometry(cell)
    if cell.name not in _SIMPLEX_CHILDREN:
        # A box has one child at each vertex: itself, shrunk by half toward that vertex.
        return np.asarray((vertices[:, None] + vertices) / 2)
    vertex_pairs = []
    for child in _SIMPLEX_CHILDREN[cell.name]:
        vertex_pairs.append([(int(digits[0]), int(digits[1])) for digits in child.split()])
    return np.asarray(vertices[np.array(vertex_pairs)].mean(axis=2))


def parents_and_child_numbers(coarse: meshes.Mesh, fine: meshes.Mesh) -> tuple[Integers, Integers]:
    """Return, for each owned cell of `fine`, its parent's local index and which child it is."""
    dimension = coarse.topology.dim
    input_rows = fine.topology.original_cell_index[: count_owned_cells(fine)]
    global_parents, child_numbers = np.divmod(input_rows, 2**dimension)
    first_owned_parent = coarse.topology.index_map(dimension).local_range[0]
    return global_parents - first_owned_parent, child_numbers


def _inherited_facet_tags(domain: Domain, fine: meshes.Mesh) -> meshes.MeshTags:
    """Give each exterior facet of `fine` the tag of the facet of `domain` that it lies in."""
    coarse = domain.mesh
    dimension = domain.dimension
    facet_map = coarse.topology.index_map(dimension - 1)
    coarse_tags = np.zeros(facet_map.size_local + facet_map.num_ghosts, dtype=np.int32)
    coarse_tags[domain.facet_tags.indices] = domain.facet_tags.values

    fine.topology.create_connectivity(dimension - 1, dimension)
    exterior = meshes.exterior_facet_indices(fine.topology)
    cells, sides = cells_behind(fine, exterior)
    parents, child_numbers = parents_and_child_numbers(coarse, fine)
    parent_sides = _nearest_parent_sides(coarse.basix_cell())[child_numbers[cells], sides]
    parent_facets = facets_of_cells(coarse)[parents[cells], parent_sides]
    return meshes.meshtags(fine, dimension - 1, exterior, coarse_tags[parent_facets])


def _nearest_parent_sides(cell: basix.CellType) -> Integers:
    """Return, by child and side, the parent's side whose plane is nearest to that side's middle."""
    middles = side_middles(cell)
    # By child, side of the child, side of the parent and axis.
    offsets = points_in_parent(cell, middles)[:, :, None] - middles
    distances = np.abs((offsets * basix.cell.facet_outward_normals(cell)).sum(axis=-1))
    return np.asarray(distances.argmin(axis=-1))
