"""Finds the potentials that have no limit as the mesh gets finer."""

from mpi4py import MPI

from ...diagnostics import NOTE, Diagnostic
from ...meshing.domain import Domain
from ...meshing.mapping import facet_corners
from ...model.boundaries import Reservoir
from ...model.case import Case, electrodes_of
from ...model.chemistry.reactions import NERNST


def unbounded_potentials(case: Case, domain: Domain) -> list[Diagnostic]:
    """Return a note for each reversible electrode that floats and touches a reservoir. Collective.

    Both fix the concentrations where they meet, so ever smaller cells there tie the two ever more
    closely. The currents elsewhere settle, but the electrode's potential may drift for ever.
    """
    electrodes = electrodes_of(case)
    is_driven = any(
        isinstance(electrode.potential, float) or electrode.current for electrode in electrodes
    )
    if not is_driven:
        return []  # the potentials are the case's only results
    reservoirs = [boundary.name for boundary in case.boundaries if isinstance(boundary, Reservoir)]
    advice = "Draw a gap between them, or give its kinetics, if you need that potential."
    notes = []
    for electrode in electrodes:
        is_floating = electrode.current == 0
        is_reversible = any(reaction.kinetics == NERNST for reaction in electrode.reactions)
        if not (is_floating and is_reversible):
            continue
        touched = [name for name in reservoirs if _share_a_vertex(domain, electrode.name, name)]
        if touched:
            text = (
                f"'{electrode.name}' floats, is reversible and touches the reservoir "
                f"'{touched[0]}'. So its potential depends on the mesh, and the tolerance does not "
                "hold for it."
            )
            notes.append(Diagnostic("unbounded-potential", NOTE, text, advice, electrode.name))
    return notes


def _share_a_vertex(domain: Domain, boundary: str, other_boundary: str) -> bool:
    """Whether the two boundaries of these names touch. Collective."""
    comm = domain.mesh.comm
    vertices = set().union(*comm.allgather(_local_vertices(domain, boundary)))
    touch_here = not vertices.isdisjoint(_local_vertices(domain, other_boundary))
    return bool(comm.allreduce(touch_here, MPI.LOR))


def _local_vertices(domain: Domain, boundary: str) -> set[tuple[float, ...]]:
    """Return the coordinates of a boundary's vertices on this rank."""
    corners = facet_corners(domain.mesh, domain.facets(boundary))
    return {tuple(point) for point in corners.reshape(-1, domain.dimension).tolist()}
