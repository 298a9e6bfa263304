"""`enp check`."""

from pathlib import Path

from mpi4py import MPI

from ..diagnostics import NOTE, WARNING, Diagnostic, notes_in
from ..errors import at_key
from ..fem.jit import Compiler
from ..flow.field import needs_flow_field, with_flow
from ..flow.inlets import inflows
from ..flow.pores import Pores
from ..flow.sliding import wall_speeds
from ..memory import describe_memory
from ..meshing.domain import UNLISTED, Domain
from ..meshing.mapping import count_owned_cells
from ..model.case import Case, zones_of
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
from ..studies.preparation.preparation import prepare
from ..timing import Stopwatch
from .console import say, table
from .display import Display
from .faces import show_faces
from .solids import show_solids


def check(case: Case, folder: Path) -> None:
    comm, sweep = MPI.COMM_WORLD, case.study if isinstance(case.study, Sweep) else None
    plan = Plan(case, comm)
    points = [plan.case_at(number + 1) for number in range(len(plan.values) if sweep else 1)]
    case = points[0]
    diagnostics = list(case_diagnostics(case))
    case = as_modelled(case)
    source = source_of(case)
    if isinstance(source, MeshFile) and (source.solids or region_solids(source)):
        show_solids(source, folder)
    with Display(is_verbose=False) as display:
        tagged = read_mesh(case, comm, Messages(comm, display))
    messages = Messages(comm, say)
    # Before the boundaries are looked for, so that a wrong number can be put right.
    if tagged.faces and (not tagged.groups or any(b.faces for b in case.boundaries)):
        show_faces(tagged, folder)
    preparation = prepare(case, comm, messages, tagged)
    domain, size, extent = preparation.coarse, preparation.size, preparation.extents
    case = on_axes(case, domain.frame.axes)
    Probes(domain.mesh, case.probes)
    compiler = Compiler(comm, Stopwatch(), lambda line: None)
    still, speeds = case, []
    if is_computed(case.flow):
        rates = inflows(domain, case.boundaries, compiler, Pores(case, domain).is_open)
        speeds = [rate / area for rate, area in rates.values()]
        speeds += wall_speeds(domain, case.boundaries, compiler)
        still = with_flow(case, None)
    problem = pose(still, domain, compiler, degree=1, knows_flow=not needs_flow_field(case))
    measured = problem.measures
    speed = max(speeds, default=measured.speed)

    with at_key("discretization.outputs"):
        check_paths(problem, case.discretization.outputs, is_computed(case.flow))
    if parameters_of(points[0]):
        with at_key("derivatives.outputs"):
            check_paths(problem, differentiated_outputs(problem), is_computed(case.flow))

    lengths = describe_extents(extent)
    say(f"Mesh: {size.cells:,} cells ({domain.mesh.topology.cell_name()}), {lengths}")
    say(f"Unknowns: {size.unknowns:,} at degree {case.discretization.degree}")
    if case.discretization.tolerance:
        say("These are of the mesh as given. If that misses the tolerance, the run refines it.")
    say(f"Expected memory: about {describe_memory(size.memory_mb)} on {comm.size} rank(s)\n")

    area = {1: "Area", 2: "Length (m)", 3: "Area (m^2)"}[domain.frame.cell_dimension]
    rows = [("Boundary", "Type", "Facets", area)]
    for boundary in case.boundaries:
        facets = _facet_count(case, domain, domain.tags[boundary.name])
        kind = type(boundary).__name__.lower()
        rows.append((boundary.name, kind, f"{facets:,}", f"{measured.areas[boundary.name]:.6g}"))
    rows.append(("(all others)", "wall", f"{_facet_count(case, domain, UNLISTED):,}", ""))
    say(table(rows, text_columns=2) + "\n")

    kinds = {kind: name for name, kind in REGION_TYPES.items()}
    volume = {1: "Thickness (m)", 2: "Area (m^2)", 3: "Volume (m^3)"}[domain.frame.cell_dimension]
    rows = [("Region", "Type", "Cells", volume)]
    for tag, zone in enumerate(zones_of(case)):
        own = domain.cell_regions[: count_owned_cells(domain.mesh)]
        cells = comm.allreduce(int((own == tag).sum())) * size.cells // domain.cell_count
        about = (zone.name, kinds[type(zone)]) if zone else ("(all others)", "electrolyte")
        if cells:
            rows.append((*about, f"{cells:,}", f"{measured.volumes[tag]:.6g}"))
    if case.regions:
        say(table(rows, text_columns=2) + "\n")

    rows = [("Species", "Charge", "Bulk (mol/m^3)", "Péclet")]
    for species in case.species:
        peclet = speed * min(extent) / measured.diffusivities[species.name]
        rows.append(
            (species.name, f"{species.charge:+}", f"{species.concentration:g}", f"{peclet:.3g}")
        )
    if case.species:
        say(table(rows))
        say(f"Péclet numbers use the mean speed, {speed:.4g} m/s, and {min(extent):.4g} m.")
    diagnostics += problem.diagnostics()
    notes = list(notes_in(diagnostics))
    notes += [f"{name} follows from electroneutrality." for name in problem.dependent_species]
    if sweep:
        notes.append(f"The sweep of {sweep.parameter} has {len(points)} values. This is the first.")
    if isinstance(case.study, Transient):
        notes.append(
            f"The transient has {len(case.study.times)} times, to {case.study.times[-1]:g} s."
        )
    say("\n".join(notes) + "\n")
    messages.report(each for each in diagnostics if each.severity != NOTE)
    if size.shortage:  # the case may be meant for a larger machine than the one that checks it
        messages.report([Diagnostic("memory", WARNING, size.shortage)])
    say("The case is valid.")


def _facet_count(case: Case, coarse: Domain, tag: int) -> int:
    count = coarse.mesh.comm.allreduce(len(coarse.facet_tags.find(tag)))
    return int(count * 2 ** ((coarse.dimension - 1) * case.mesh.refine))
