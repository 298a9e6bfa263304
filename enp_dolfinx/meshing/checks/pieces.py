"""Finds the disconnected pieces of a mesh, and refuses one that nothing determines."""

import numpy as np
from dolfinx import la
from dolfinx.mesh import Mesh

from ...errors import InputError
from ...model.boundaries import Boundary, Conductor, Feed, Interface, Reservoir
from ...model.case import Case, has_potential, is_stirred
from ...model.wiring import leads_of
from ..arrays import Integers
from ..domain import Domain
from ..frame import bounds
from ..mapping import cell_nodes, cells_behind, owned_cells


def refuse_loose_pieces(domain: Domain, case: Case) -> None:
    mesh, comm = domain.mesh, domain.mesh.comm
    labels = pieces_of(mesh)[: owned_cells(mesh)]
    pieces = everywhere(domain, labels)
    if len(pieces) == 1:
        return
    _refuse_split(domain, case, labels)
    fed = set(pieces) if is_stirred(case) else set()
    held = set() if has_potential(case) else set(pieces)
    leads, circuits = leads_of(case.boundaries), dict[str, set[int]]()
    for boundary in case.boundaries:
        touched = beside(domain, boundary.name, labels)
        if isinstance(boundary, Feed) or (
            isinstance(boundary, Interface) and boundary.concentrations
        ):
            fed |= touched
        lead = leads.get(boundary.name, boundary)
        if isinstance(lead, Conductor | Reservoir) and lead.potential is not None:
            held |= touched
        elif isinstance(lead, Conductor):
            circuits.setdefault(lead.name, set()).update(touched)
    wired = list(circuits.values())
    held = held or set(*wired[:1])  # one of these electrodes will be the reference
    for touched in wired * len(wired):
        held |= touched if touched & held else set()

    for loose, lack in ((pieces - fed, "inlet or reservoir"), (pieces - held, "given potential")):
        if loose:
            cells = np.flatnonzero(np.isin(labels, list(loose)))
            place = domain.frame.describe_first(cell_nodes(mesh, cells).mean(axis=1), comm)
            raise InputError(
                f"it falls into {len(pieces)} disconnected pieces, and nothing determines the one "
                f"at {place}: it has no {lack}. If the pieces should touch, join them in gmsh "
                "with Coherence or BooleanFragments, or add the solid between them to mesh.solids. "
                "If not, remove that one, or give it boundaries of its own.",
                "mesh",
            )


def _refuse_split(domain: Domain, case: Case, labels: Integers) -> None:
    """A mesh may hold several cells. But an electrode that no electrolyte joins to any other
    carries no current, and neither do several that are all alike."""
    leads = leads_of(case.boundaries)
    terminals = [boundary for boundary in case.boundaries if _passes_current(boundary, case)]
    touched = {terminal.name: beside(domain, terminal.name, labels) for terminal in terminals}
    cells: list[list[Boundary]] = []
    for terminal in terminals:
        joined = [c for c in cells if any(touched[terminal.name] & touched[b.name] for b in c)]
        cells = [cell for cell in cells if cell not in joined]
        cells.append([*(boundary for cell in joined for boundary in cell), terminal])
    if len(cells) < 2 or not has_potential(case):
        return

    def is_idle(cell: list[Boundary]) -> bool:
        drives = [_drive(boundary, leads.get(boundary.name, boundary)) for boundary in cell]
        return all(drive == drives[0] for drive in drives)

    cut_off = [cell for cell in cells if len(cell) == 1 and isinstance(cell[0], Conductor)]
    if all(map(is_idle, cells)):
        cut_off += [cell for cell in cells if isinstance(cell[0], Conductor)]
    if not cut_off:
        return
    one = cut_off[0][0].name
    other = next(cell for cell in cells if cell is not cut_off[0])[0].name
    nodes = cell_nodes(domain.mesh, np.flatnonzero(np.isin(labels, list(touched[one]))))
    corners = bounds(nodes.reshape(-1, domain.dimension), domain.mesh.comm)
    raise InputError(
        f"no electrolyte joins '{one}' to '{other}', so no current can pass between them. The mesh "
        f"falls into disconnected pieces, and that at '{one}' has only "
        f"{domain.frame.describe_ranges(*map(domain.frame.points, corners))} m. Close the gap "
        "in the drawing, or take the part that fills it: by mesh.solids, or by a physical group.",
        "mesh",
    )


def _passes_current(boundary: Boundary, case: Case) -> bool:
    if isinstance(boundary, Reservoir):
        return boundary.potential is not None
    if isinstance(boundary, Interface) and not isinstance(boundary, Conductor):
        passing = {*boundary.fluxes, *boundary.concentrations}
        return any(species.charge and species.name in passing for species in case.species)
    return isinstance(boundary, Conductor)


def _drive(boundary: Boundary, lead: Boundary) -> object:
    """It is the same for two electrodes only if no current runs from the one to the other."""
    if isinstance(lead, Conductor) and isinstance(lead.potential, float):
        return lead.potential, getattr(boundary, "reactions", boundary.name)
    return boundary.name


def beside(domain: Domain, boundary: str, of_cells: np.ndarray) -> set[int]:
    """The values that the cells on a boundary have. Collective."""
    return everywhere(domain, of_cells[cells_behind(domain.mesh, domain.facets(boundary))[0]])


def everywhere(domain: Domain, values: np.ndarray) -> set[int]:
    return set().union(*domain.mesh.comm.allgather(np.unique(values).tolist()))


def pieces_of(mesh: Mesh, among: np.ndarray | None = None) -> Integers:
    """For each cell, ghosts too, a number that the cells of its piece share on all ranks. If only
    the cells `among` some count, the others have -1."""
    cell_map = mesh.topology.index_map(mesh.topology.dim)
    mesh.topology.create_connectivity(mesh.topology.dim - 1, mesh.topology.dim)
    links = mesh.topology.connectivity(mesh.topology.dim - 1, mesh.topology.dim)
    inner = links.offsets[:-1][np.diff(links.offsets) == 2]
    pairs = links.array[np.array([inner, inner + 1])]
    among = np.ones(cell_map.size_local + cell_map.num_ghosts, bool) if among is None else among
    local = _components(len(among), pairs[:, among[pairs].all(axis=0)])
    labels = cell_map.local_to_global(local.astype(np.int32))

    owners = la.vector(cell_map, dtype=np.int64)
    owners.array[:] = labels
    owners.scatter_forward()
    same = np.hstack(mesh.comm.allgather(np.unique([labels[among], owners.array[among]], axis=1)))
    names, pairs = np.unique(same, return_inverse=True)
    merged = _components(len(names), pairs.reshape(same.shape))
    found = np.full(len(among), -1)
    found[among] = merged[np.searchsorted(names, labels[among])]
    return found


def _components(count: int, pairs: Integers) -> Integers:
    """The lowest of the `count` nodes that each is connected with."""
    roots = np.arange(count)
    while (pairs := roots[pairs][:, roots[pairs[0]] != roots[pairs[1]]]).size:
        np.minimum.at(roots, pairs.max(axis=0), pairs.min(axis=0))
        while np.any(roots[roots] != roots):
            roots = roots[roots]
    return roots
