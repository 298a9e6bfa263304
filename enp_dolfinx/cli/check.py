"""`enp check`."""

import sys

import numpy as np
from mpi4py import MPI

from ..forms.closure import find_closure
from ..forms.jit import Compiler
from ..forms.scaling import choose_scales
from ..forms.survey import take_survey
from ..meshing.domain import UNLISTED, Domain
from ..model.case import Case
from ..model.doubts import doubts
from ..model.editing import swept_case
from ..results.probes import Probes
from ..studies.preparation import prepare
from ..timing import Stopwatch
from .console import say, table


def check(case: Case) -> None:
    comm, sweep = MPI.COMM_WORLD, case.study
    points = [swept_case(case, value) for value in sweep.values] if sweep else [case]
    case = points[0]
    preparation = prepare(case, comm)
    domain, size = preparation.coarse, preparation.size
    Probes(domain.mesh, case.probes)
    survey = take_survey(case, domain, Compiler(comm, Stopwatch(), progress=lambda line: None))
    eliminated = choose_scales(case, survey).eliminated
    closure = find_closure(case, survey)

    x = domain.mesh.geometry.x[:, : domain.dimension]
    extent = [
        comm.allreduce(axis.max(initial=-np.inf), MPI.MAX)
        - comm.allreduce(axis.min(initial=np.inf), MPI.MIN)
        for axis in x.T
    ]
    lengths = " x ".join(f"{length:.4g}" for length in extent)
    say(f"Mesh: {size.cells:,} cells ({domain.mesh.topology.cell_name()}), {lengths} m")
    say(f"Unknowns: {size.unknowns:,} at degree {case.discretization.degree}")
    say(f"Expected memory: about {size.memory_mb / 1024:.2g} GiB on {comm.size} rank(s)\n")

    area = {1: "Area", 2: "Length (m)", 3: "Area (m^2)"}[domain.dimension]
    rows = [("Boundary", "Type", "Facets", area)]
    for boundary in case.boundaries:
        facets = _facet_count(case, domain, domain.tags[boundary.name])
        kind = type(boundary).__name__.lower()
        rows.append((boundary.name, kind, f"{facets:,}", f"{survey.areas[boundary.name]:.6g}"))
    rows.append(("(all others)", "wall", f"{_facet_count(case, domain, UNLISTED):,}", ""))
    say(table(rows, text_columns=2) + "\n")

    rows = [("Species", "Charge", "Bulk (mol/m^3)", "Péclet")]
    for species in case.species:
        peclet = survey.speed * min(extent) / survey.diffusivities[species.name]
        rows.append(
            (species.name, f"{species.charge:+}", f"{species.concentration:g}", f"{peclet:.3g}")
        )
    say(table(rows))
    say(f"Péclet numbers use the mean speed, {survey.speed:.4g} m/s, and {min(extent):.4g} m.")
    notes = [f"{eliminated.name} follows from electroneutrality.", *closure.notes()]
    if sweep:
        notes.append(f"The sweep of {sweep.parameter} has {len(points)} values. This is the first.")
    say("\n".join(notes) + "\n")
    for warning in (*doubts(case), *survey.warnings):
        say(f"warning: {warning}", sys.stderr)
    say("The case is valid.")


def _facet_count(case: Case, coarse: Domain, tag: int) -> int:
    count = coarse.mesh.comm.allreduce(len(coarse.facet_tags.find(tag)))
    return int(count * 2 ** ((coarse.dimension - 1) * case.mesh.refine))
