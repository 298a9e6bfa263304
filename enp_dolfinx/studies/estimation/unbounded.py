"""Finds the potentials that have no limit as the mesh gets finer."""

from mpi4py import MPI

from ...diagnostics import NOTE, Diagnostic
from ...meshing.domain import Domain
from ...meshing.mapping import facet_corners
from ...model.boundaries import Reservoir
from ...model.case import Case, electrodes_of
from ...model.chemistry.reactions import NERNST


def unbounded_potentials(case: Case, domain: Domain) -> list[Diagnostic]:
    """A note for each reversible electrode that floats, and touches a reservoir. Collective.

    Both fix the concentrations where they meet, so ever smaller cells there tie the two ever more
    closely. The currents elsewhere settle, but the electrode's potential may drift for ever.
    """
    electrodes = electrodes_of(case)
    if not any(isinstance(own.potential, float) or own.current for own in electrodes):
        return []  # the potentials are all that the case gives
    reservoirs = [own.name for own in case.boundaries if isinstance(own, Reservoir)]
    advice = "Draw a gap between them, or give its kinetics, if you need that potential."
    notes = []
    for electrode in electrodes:
        if electrode.current != 0 or all(own.kinetics != NERNST for own in electrode.reactions):
            continue
        for name in [name for name in reservoirs if _touch(domain, electrode.name, name)][:1]:
            text = (
                f"'{electrode.name}' floats, is reversible and touches the reservoir '{name}'. "
                "So its potential depends on the mesh, and the tolerance does not hold for it."
            )
            notes.append(Diagnostic("unbounded-potential", NOTE, text, advice, electrode.name))
    return notes


def _touch(domain: Domain, first: str, second: str) -> bool:
    def vertices(name: str) -> set[tuple[float, ...]]:
        corners = facet_corners(domain.mesh, domain.facets(name))
        return set(map(tuple, corners.reshape(-1, domain.dimension).tolist()))

    comm = domain.mesh.comm
    of_first = set().union(*comm.allgather(vertices(first)))
    return bool(comm.allreduce(not of_first.isdisjoint(vertices(second)), MPI.LOR))
