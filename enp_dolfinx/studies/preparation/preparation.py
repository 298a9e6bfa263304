"""Everything that can be checked before a solve, done on the mesh before it is refined."""

from dataclasses import dataclass, replace

from mpi4py import MPI

from ...diagnostics import NOTE, Diagnostic
from ...errors import InputError
from ...meshing.arrays import Floats
from ...meshing.checks.pieces import refuse_loose_pieces
from ...meshing.checks.seams import refuse_unjoined
from ...meshing.domain import Domain
from ...meshing.frame import Frame, global_bounding_box
from ...meshing.loading import TaggedMesh
from ...meshing.refinement import refine
from ...model.case import Case, transported_species_of
from ...model.meshes import DolfinxMesh, MeshFile
from ..messages import Messages
from .mesh_source import check_extents, read_mesh, source_of
from .places import PlacedCase, place_case, ramps_of, steps_of
from .size import Size, estimate_size


@dataclass(frozen=True)
class Preparation:
    """A case's mesh before it is refined, once it has passed the checks.

    Attributes:
        tagged: The mesh as it was drawn, with its groups.
        placed: The mesh with the case's boundaries and regions on it.
        size: The size of the problem, after the refinement that the case asks for.
        extents: The sides of the mesh's bounding box, in metres.
    """

    tagged: TaggedMesh
    placed: PlacedCase
    size: Size
    extents: Floats

    @property
    def coarse(self) -> Domain:
        return self.placed.domain


def communicator(case: Case, comm: MPI.Comm | None) -> MPI.Comm:
    """Return the communicator to solve on. A mesh of the user's own brings its communicator."""
    if not isinstance(case, Case):
        raise InputError(f"expected an enp.Case, not {case!r:.100}. enp.load_case reads a file.")
    if isinstance(case.mesh, DolfinxMesh):
        return case.mesh.mesh.comm
    return MPI.COMM_WORLD if comm is None else comm


def prepare(
    case: Case, comm: MPI.Comm, messages: Messages | None = None, tagged: TaggedMesh | None = None
) -> Preparation:
    """Read the case's mesh, unless it is given as `tagged`, put the case on it, and check both.
    Collective."""
    messages = messages or Messages(comm)
    tagged = tagged or read_mesh(case, comm, messages)
    dimension = tagged.mesh.topology.dim
    low, high = global_bounding_box(tagged.mesh.geometry.x[:, :dimension], comm)
    extents = high - low
    messages.report(tagged.diagnostics)
    if tagged.frame.axes != Frame.standard(dimension).axes:
        names = " and ".join(tagged.frame.names)
        text = f"The mesh is drawn along {names}. Vectors and probes follow that order."
        messages.report([Diagnostic("other-plane", NOTE, text)])
    check_extents(case, extents, messages)
    placed = place_case(case, tagged, messages)
    coarse = placed.domain
    if isinstance(case.mesh, MeshFile | DolfinxMesh):
        refuse_unjoined(coarse)
        refuse_loose_pieces(coarse, case)
    return Preparation(tagged, placed, estimate_size(case, coarse), extents)


def mesh_inputs(case: Case) -> object:
    """Return all that the mesh of a case depends on. It serves only to be compared."""
    boundaries = {
        boundary.name: (type(boundary), boundary.where, boundary.faces)
        for boundary in case.boundaries
    }
    regions = {region.name: (type(region), region.where) for region in case.regions}
    return (
        source_of(case),
        boundaries,
        regions,
        steps_of(case),
        ramps_of(case),
        case.discretization,
        case.discretization.chooses_degree,
        case.discretization.has_default_tolerance,
        case.solver,
        len(transported_species_of(case)),
    )


def build_domain(case: Case, comm: MPI.Comm, messages: Messages) -> Domain:
    """Return the case's mesh as given, if there is memory to solve on it. Collective."""
    preparation = prepare(case, comm, messages)
    size = preparation.size
    refuse_memory_shortage(case, size)
    messages.say(
        f"Mesh: {size.cells:,} cells ({preparation.coarse.mesh.topology.cell_name()}), "
        f"{size.unknowns:,} unknowns at degree {case.discretization.degree}, on {comm.size} rank(s)"
    )
    return refined_as_given(case, preparation)


def refuse_memory_shortage(case: Case, size: Size) -> None:
    """Raise InputError if a problem of this size needs more memory than there is."""
    message = size.shortage
    if not message:
        return
    if case.discretization.tolerance:
        message += ' Most of it is for the estimate of the error, which tolerance = "none" omits.'
    raise InputError(message, "mesh")


def refined_as_given(case: Case, preparation: Preparation) -> Domain:
    """Return the prepared mesh, refined uniformly as often as the case asks. Collective."""
    domain = preparation.coarse
    for _ in range(case.mesh.refine):
        domain = refine(domain)
    return replace(domain, offsets=preparation.tagged.offsets)
