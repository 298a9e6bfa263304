"""`enp check`, which sets a case up without solving it, and describes it."""

from collections.abc import Sequence
from pathlib import Path

from mpi4py import MPI

from ..cell.base import Cell
from ..cell.outline import Measures
from ..diagnostics import NOTE, WARNING, Diagnostic, notes_in
from ..errors import at_key
from ..fem.jit import Compiler
from ..flow.field import with_flow
from ..flow.inlets import inflows
from ..flow.pores import Pores
from ..flow.sliding import wall_speeds
from ..memory import describe_memory
from ..meshing.domain import UNLISTED, Domain
from ..meshing.mapping import count_owned_cells
from ..model.case import Case, needs_flow_field, zones_of
from ..model.flow import is_computed
from ..model.meshes import MeshFile, region_solids
from ..model.regions import REGION_TYPES
from ..model.review.notes import case_diagnostics
from ..model.studies import Sweep, Transient
from ..model.variants.planes import on_axes
from ..model.variants.stirring import as_modelled
from ..physics.entry import pose
from ..results.postprocess.outputs.catalogue import check_paths
from ..results.postprocess.probes import Probes
from ..studies.derivatives.parameters import differentiated_outputs, parameters_of
from ..studies.messages import Messages
from ..studies.plan import Plan
from ..studies.preparation.mesh_source import describe_extents, read_mesh, source_of
from ..studies.preparation.preparation import Preparation, prepare
from ..timing import Stopwatch
from .console import say, table
from .display import Display
from .faces import show_faces
from .solids import show_solids

# The headings of the sizes of boundaries and of regions, by the dimension of the electrolyte.
_AREA_HEADINGS = {1: "Area", 2: "Length (m)", 3: "Area (m^2)"}
_VOLUME_HEADINGS = {1: "Thickness (m)", 2: "Area (m^2)", 3: "Volume (m^3)"}


def check(case: Case, folder: Path) -> None:
    """Set up the case, or a sweep's first point, and print what a run would solve. Collective.

    Any pictures of a geometry's solids and faces go to `folder`.
    """
    comm = MPI.COMM_WORLD
    sweep = case.study if isinstance(case.study, Sweep) else None
    plan = Plan(case, comm)
    point_count = len(plan.values) if sweep else 1
    # Every point's case is made, so that a mistake in any of them shows.
    point_cases = [plan.case_at(number) for number in range(1, point_count + 1)]
    first_case = point_cases[0]
    diagnostics = list(case_diagnostics(first_case))

    case = as_modelled(first_case)
    messages = Messages(comm, say)
    preparation = _prepare_mesh(case, folder, comm, messages)
    domain = preparation.coarse
    case = on_axes(case, domain.frame.axes)
    Probes(domain.mesh, case.probes)  # raises an InputError if a probe cannot be placed
    problem, speed = _pose_without_computing_flow(case, domain, comm)

    with at_key("discretization.outputs"):
        check_paths(problem, case.discretization.outputs, is_computed(case.flow))
    if parameters_of(first_case):
        with at_key("derivatives.outputs"):
            check_paths(problem, differentiated_outputs(problem), is_computed(case.flow))

    _show_size(case, preparation, comm)
    _show_boundaries(case, domain, problem.measures)
    _show_regions(case, preparation, problem.measures, comm)
    _show_species(case, problem.measures, speed, min(preparation.extents))
    diagnostics += problem.diagnostics()
    _show_notes(case, problem, diagnostics, sweep, point_count)
    messages.report(diagnostic for diagnostic in diagnostics if diagnostic.severity != NOTE)
    shortage = preparation.size.shortage
    if shortage:  # the case may be meant for a larger machine than the one that checks it
        messages.report([Diagnostic("memory", WARNING, shortage)])
    say("The case is valid.")


def _prepare_mesh(case: Case, folder: Path, comm: MPI.Comm, messages: Messages) -> Preparation:
    """Read the mesh and find the case's boundaries and regions on it. Collective.

    A geometry's solids and faces are listed on the way, if the case needs their numbers.
    """
    source = source_of(case)
    if isinstance(source, MeshFile) and (source.solids or region_solids(source)):
        show_solids(source, folder)
    with Display(is_verbose=False) as display:
        tagged = read_mesh(case, comm, Messages(comm, display))
    # Before the boundaries are looked for, so that a wrong number can be put right.
    if tagged.find_faces and (
        not tagged.groups or any(boundary.faces for boundary in case.boundaries)
    ):
        show_faces(tagged, folder)
    return prepare(case, comm, messages, tagged)


def _pose_without_computing_flow(case: Case, domain: Domain, comm: MPI.Comm) -> tuple[Cell, float]:
    """Return the case's equations at degree 1, and a typical speed in m/s. Collective.

    A flow that would have to be computed is left out. The speed is then that of the fastest inlet
    or sliding wall, and otherwise the mean of the given velocity.
    """
    compiler = Compiler(comm, Stopwatch(), lambda line: None)
    posed_case = case
    boundary_speeds = []
    if is_computed(case.flow):
        inlet_flows = inflows(domain, case.boundaries, compiler, Pores(case, domain).is_open)
        boundary_speeds = [rate / area for rate, area in inlet_flows.values()]
        boundary_speeds += wall_speeds(domain, case.boundaries, compiler)
        posed_case = with_flow(case, None)
    problem = pose(posed_case, domain, compiler, degree=1, knows_flow=not needs_flow_field(case))
    return problem, max(boundary_speeds, default=problem.measures.speed)


def _show_size(case: Case, preparation: Preparation, comm: MPI.Comm) -> None:
    """Print the numbers of cells and unknowns, and the memory that a run would need."""
    size = preparation.size
    cell_name = preparation.coarse.mesh.topology.cell_name()
    say(f"Mesh: {size.cells:,} cells ({cell_name}), {describe_extents(preparation.extents)}")
    say(f"Unknowns: {size.unknowns:,} at degree {case.discretization.degree}")
    if case.discretization.tolerance:
        say("These are of the mesh as given. If that misses the tolerance, the run refines it.")
    say(f"Expected memory: about {describe_memory(size.memory_mb)} on {comm.size} rank(s)\n")


def _show_boundaries(case: Case, domain: Domain, measures: Measures) -> None:
    """Print each boundary's type, number of facets and area. Collective."""
    rows = [("Boundary", "Type", "Facets", _AREA_HEADINGS[domain.frame.cell_dimension])]
    for boundary in case.boundaries:
        facets = _refined_facet_count(case, domain, domain.tags[boundary.name])
        kind = type(boundary).__name__.lower()
        rows.append((boundary.name, kind, f"{facets:,}", f"{measures.areas[boundary.name]:.6g}"))
    unlisted_facets = _refined_facet_count(case, domain, UNLISTED)
    rows.append(("(all others)", "wall", f"{unlisted_facets:,}", ""))
    say(table(rows, text_columns=2) + "\n")


def _refined_facet_count(case: Case, coarse: Domain, tag: int) -> int:
    """Return how many facets will have the tag once the mesh is refined. Collective."""
    coarse_count = coarse.mesh.comm.allreduce(len(coarse.facet_tags.find(tag)))
    facet_dimension = coarse.dimension - 1
    return int(coarse_count * 2 ** (facet_dimension * case.mesh.refine))


def _show_regions(case: Case, preparation: Preparation, measures: Measures, comm: MPI.Comm) -> None:
    """Print each region's type, number of cells and volume, if there are regions. Collective."""
    domain = preparation.coarse
    type_names = {kind: name for name, kind in REGION_TYPES.items()}
    owned_tags = domain.cell_regions[: count_owned_cells(domain.mesh)]
    rows = [("Region", "Type", "Cells", _VOLUME_HEADINGS[domain.frame.cell_dimension])]
    for tag, zone in enumerate(zones_of(case)):
        coarse_cells = comm.allreduce(int((owned_tags == tag).sum()))
        refined_cells = coarse_cells * preparation.size.cells // domain.cell_count
        if not refined_cells:
            continue
        name = zone.name if zone else "(all others)"
        type_name = type_names[type(zone)] if zone else "electrolyte"
        rows.append((name, type_name, f"{refined_cells:,}", f"{measures.volumes[tag]:.6g}"))
    if case.regions:
        say(table(rows, text_columns=2) + "\n")


def _show_species(case: Case, measures: Measures, speed: float, length: float) -> None:
    """Print each species' charge, concentration, and Péclet number at this speed and length."""
    if not case.species:
        return
    rows = [("Species", "Charge", "Bulk (mol/m^3)", "Péclet")]
    for species in case.species:
        peclet = speed * length / measures.diffusivities[species.name]
        rows.append(
            (species.name, f"{species.charge:+}", f"{species.concentration:g}", f"{peclet:.3g}")
        )
    say(table(rows))
    say(f"Péclet numbers use the mean speed, {speed:.4g} m/s, and {length:.4g} m.")


def _show_notes(
    case: Case,
    problem: Cell,
    diagnostics: Sequence[Diagnostic],
    sweep: Sweep | None,
    point_count: int,
) -> None:
    """Print what the program has chosen by itself, and the extent of the study."""
    notes = list(notes_in(diagnostics))
    notes += [f"{name} follows from electroneutrality." for name in problem.dependent_species]
    if sweep:
        notes.append(f"The sweep of {sweep.parameter} has {point_count} values. This is the first.")
    if isinstance(case.study, Transient):
        times = case.study.times
        notes.append(f"The transient has {len(times)} times, to {times[-1]:g} s.")
    say("\n".join(notes) + "\n")
