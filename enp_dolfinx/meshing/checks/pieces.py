"""Finds the disconnected pieces of a mesh, and refuses one that nothing determines."""

from collections.abc import Mapping, Sequence

import numpy as np
from dolfinx import la
from dolfinx.mesh import Mesh

from ...errors import InputError
from ...model.boundaries import Boundary, Conductor, Feed, Interface, Reservoir
from ...model.case import Case, has_potential, transported_species_of
from ...model.wiring import leads_of
from ..arrays import Integers
from ..domain import Domain
from ..frame import global_bounding_box
from ..mapping import cell_nodes, cells_behind, count_owned_cells

PiecesByBoundary = Mapping[str, set[int]]  # the pieces that each boundary touches, by its name


def refuse_loose_pieces(domain: Domain, case: Case) -> None:
    """Refuse a mesh in several pieces, if an electrode is cut off from the others, or if nothing
    determines the concentrations or the potential in some piece. Collective."""
    mesh = domain.mesh
    piece_of_cell = label_connected_pieces(mesh)[: count_owned_cells(mesh)]
    pieces = distinct_on_all_ranks(domain, piece_of_cell)
    if len(pieces) == 1:
        return
    _refuse_cut_off_electrode(domain, case, piece_of_cell)
    pieces_at = _pieces_at_boundaries(domain, case.boundaries, piece_of_cell)

    def refuse(loose_pieces: set[int], what_is_lacking: str) -> None:
        if not loose_pieces:
            return
        cells = np.flatnonzero(np.isin(piece_of_cell, list(loose_pieces)))
        location = domain.frame.describe_first(cell_nodes(mesh, cells).mean(axis=1), mesh.comm)
        raise InputError(
            f"it falls into {len(pieces)} disconnected pieces, and nothing determines the one at "
            f"{location}: it has no {what_is_lacking}. If the pieces should touch, join them in "
            "gmsh with Coherence or BooleanFragments, or add the solid between them to "
            "mesh.solids. If not, remove that one, or give it boundaries of its own.",
            "mesh",
        )

    if _every_piece_needs_a_feed(case):
        refuse(pieces - _fed_pieces(case.boundaries, pieces_at), "inlet or reservoir")
    if has_potential(case):
        refuse(pieces - _pieces_with_a_potential(case.boundaries, pieces_at), "given potential")


def _every_piece_needs_a_feed(case: Case) -> bool:
    """Return whether each piece needs a boundary that sets its concentrations."""
    return bool(transported_species_of(case))


def _pieces_at_boundaries(
    domain: Domain, boundaries: Sequence[Boundary], piece_of_cell: Integers
) -> PiecesByBoundary:
    """Return the pieces that each of the boundaries touches. Collective."""
    return {
        boundary.name: cell_values_on_boundary(domain, boundary.name, piece_of_cell)
        for boundary in boundaries
    }


def _fed_pieces(boundaries: Sequence[Boundary], pieces_at: PiecesByBoundary) -> set[int]:
    """Return the pieces that touch a boundary that sets concentrations."""
    fed: set[int] = set()
    for boundary in boundaries:
        is_fixing_interface = isinstance(boundary, Interface) and bool(boundary.concentrations)
        if isinstance(boundary, Feed) or is_fixing_interface:
            fed |= pieces_at[boundary.name]
    return fed


def _pieces_with_a_potential(
    boundaries: Sequence[Boundary], pieces_at: PiecesByBoundary
) -> set[int]:
    """Return the pieces whose potential is determined: by a boundary with a given potential, or by
    a circuit of electrodes that also touches such a piece."""
    leads = leads_of(boundaries)  # for each electrode, the one that drives its circuit
    determined: set[int] = set()
    floating_circuits: dict[str, set[int]] = {}  # the pieces of those without a given potential
    for boundary in boundaries:
        lead = leads.get(boundary.name, boundary)
        if isinstance(lead, Conductor | Reservoir) and lead.potential is not None:
            determined |= pieces_at[boundary.name]
        elif isinstance(lead, Conductor):
            floating_circuits.setdefault(lead.name, set()).update(pieces_at[boundary.name])

    circuits = list(floating_circuits.values())
    if circuits and not determined:
        determined = set(circuits[0])  # one of these electrodes will be the reference
    for _ in range(len(circuits)):  # enough rounds for the longest chain of circuits
        for circuit_pieces in circuits:
            if circuit_pieces & determined:
                determined |= circuit_pieces
    return determined


def _refuse_cut_off_electrode(domain: Domain, case: Case, piece_of_cell: Integers) -> None:
    """Refuse an electrode that can carry no current, as the mesh is split. Collective.

    A mesh may hold several electrochemical cells. But an electrode that no electrolyte joins to any
    other carries no current, and neither do several that are all alike.
    """
    terminals = [boundary for boundary in case.boundaries if _passes_current(boundary, case)]
    pieces_at = _pieces_at_boundaries(domain, terminals, piece_of_cell)
    groups = _group_by_electrolyte(terminals, pieces_at)
    if len(groups) < 2 or not has_potential(case):
        return
    cut_off_group = _find_cut_off_group(groups, leads_of(case.boundaries))
    if cut_off_group is None:
        return
    other_group = next(group for group in groups if group is not cut_off_group)
    name = cut_off_group[0].name
    other_name = other_group[0].name

    cells = np.flatnonzero(np.isin(piece_of_cell, list(pieces_at[name])))
    nodes = cell_nodes(domain.mesh, cells).reshape(-1, domain.dimension)
    low, high = global_bounding_box(nodes, domain.mesh.comm)
    ranges = domain.frame.describe_ranges(domain.frame.points(low), domain.frame.points(high))
    raise InputError(
        f"no electrolyte joins '{name}' to '{other_name}', so no current can pass between them. "
        f"The mesh falls into disconnected pieces, and that at '{name}' has only {ranges} m. "
        "Close the gap in the drawing, or take the part that fills it: by mesh.solids, or by a "
        "physical group.",
        "mesh",
    )


def _passes_current(boundary: Boundary, case: Case) -> bool:
    if isinstance(boundary, Reservoir):
        return boundary.potential is not None
    if isinstance(boundary, Interface) and not isinstance(boundary, Conductor):
        crossing_names = {*boundary.fluxes, *boundary.concentrations}
        return any(species.charge and species.name in crossing_names for species in case.species)
    return isinstance(boundary, Conductor)


def _group_by_electrolyte(
    terminals: Sequence[Boundary], pieces_at: PiecesByBoundary
) -> list[list[Boundary]]:
    """Group the terminals that share a piece of the mesh, directly or by way of other terminals."""
    groups: list[list[Boundary]] = []
    for terminal in terminals:
        separate_groups = []
        joined_terminals = []
        for group in groups:
            if any(pieces_at[terminal.name] & pieces_at[member.name] for member in group):
                joined_terminals += group
            else:
                separate_groups.append(group)
        groups = [*separate_groups, [*joined_terminals, terminal]]
    return groups


def _find_cut_off_group(
    groups: Sequence[list[Boundary]], leads: Mapping[str, Conductor]
) -> list[Boundary] | None:
    """Return a group of terminals whose first is an electrode that can carry no current, if there
    is one: a lone electrode, or any electrode if no group has a current within it."""
    electrode_groups = [group for group in groups if isinstance(group[0], Conductor)]
    for group in electrode_groups:
        if len(group) == 1:
            return group
    if electrode_groups and all(_is_idle(group, leads) for group in groups):
        return electrode_groups[0]
    return None


def _is_idle(terminals: Sequence[Boundary], leads: Mapping[str, Conductor]) -> bool:
    """Return whether the terminals are all driven alike, so that no current runs between them."""
    drives = [_drive(terminal, leads.get(terminal.name, terminal)) for terminal in terminals]
    return all(drive == drives[0] for drive in drives)


def _drive(terminal: Boundary, lead: Boundary) -> object:
    """Return a value that is the same for two terminals only if no current runs from the one to the
    other: their constant potential and their reactions. `lead` drives the terminal's circuit."""
    if isinstance(lead, Conductor) and isinstance(lead.potential, float):
        return lead.potential, getattr(terminal, "reactions", terminal.name)
    return terminal.name  # which no other terminal has


def cell_values_on_boundary(domain: Domain, boundary: str, of_cells: np.ndarray) -> set[int]:
    """Return the distinct values that the cells on a boundary have, on any rank. `of_cells` has a
    value for each cell. Collective."""
    cells = cells_behind(domain.mesh, domain.facets(boundary)).cells
    return distinct_on_all_ranks(domain, of_cells[cells])


def distinct_on_all_ranks(domain: Domain, values: np.ndarray) -> set[int]:
    """Return the distinct `values` of all ranks. Collective."""
    return set().union(*domain.mesh.comm.allgather(np.unique(values).tolist()))


def label_connected_pieces(mesh: Mesh, among: np.ndarray | None = None) -> Integers:
    """Return, for each cell, ghosts too, a number that the cells of its piece share on all ranks.
    Collective.

    `among` is a mask of the cells that count, if not all do. The others get -1.
    """
    cell_map = mesh.topology.index_map(mesh.topology.dim)
    if among is None:
        among = np.ones(cell_map.size_local + cell_map.num_ghosts, bool)

    # Each rank labels its part of a piece with the global number of one of its cells.
    neighbours = _neighbour_pairs(mesh)
    lowest_cells = _lowest_connected(len(among), neighbours[:, among[neighbours].all(axis=0)])
    labels = cell_map.local_to_global(lowest_cells.astype(np.int32))

    # A ghost has one label here and another on its owner, and both mean the same piece.
    owner_labels = la.vector(cell_map, dtype=np.int64)
    owner_labels.array[:] = labels
    owner_labels.scatter_forward()
    label_pairs_here = np.unique([labels[among], owner_labels.array[among]], axis=1)
    label_pairs = np.hstack(mesh.comm.allgather(label_pairs_here))
    all_labels, label_rows = np.unique(label_pairs, return_inverse=True)
    piece_of_label = _lowest_connected(len(all_labels), label_rows.reshape(label_pairs.shape))

    piece_of_cell = np.full(len(among), -1)
    piece_of_cell[among] = piece_of_label[np.searchsorted(all_labels, labels[among])]
    return piece_of_cell


def _neighbour_pairs(mesh: Mesh) -> Integers:
    """Return the two cells of each inner facet on this rank, with the shape (2, facets)."""
    mesh.topology.create_connectivity(mesh.topology.dim - 1, mesh.topology.dim)
    facet_cells = mesh.topology.connectivity(mesh.topology.dim - 1, mesh.topology.dim)
    is_inner = np.diff(facet_cells.offsets) == 2
    starts = facet_cells.offsets[:-1][is_inner]
    return np.asarray(facet_cells.array[np.array([starts, starts + 1])])


def _lowest_connected(node_count: int, links: Integers) -> Integers:
    """Return, for each node of a graph, the lowest node that it is connected with. `links` has the
    shape (2, links). The method is union-find, on all links at once."""
    roots = np.arange(node_count)
    while True:
        links = roots[links]
        links = links[:, links[0] != links[1]]
        if not links.size:
            return roots
        np.minimum.at(roots, links.max(axis=0), links.min(axis=0))
        while np.any(roots[roots] != roots):  # shorten the chains, until all end at their root
            roots = roots[roots]
