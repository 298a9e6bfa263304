"""One steady solve at given potentials."""

import logging
from collections.abc import Callable

from mpi4py import MPI

from ..errors import ConvergenceError
from ..forms.balances import Ledger, Statement
from ..forms.cnp import CNPSystem
from ..forms.jit import Compiler
from ..forms.scaling import choose_scales
from ..forms.survey import Survey, take_survey
from ..meshing.refinement import refine
from ..model.case import Case, electrodes_of
from ..results.fields import describe_fields, fields_in_si, negative_concentrations
from ..results.probes import Probes
from ..results.result import ElectrodeResult, Result
from ..solvers.newton import solve_system
from ..timing import Stopwatch, peak_memory_mb
from .preparation import communicator, prepare

_log = logging.getLogger("enp_dolfinx")
_SOLVE_PHASES = ("guess", "residual", "jacobian", "preconditioner", "linear", "balances")


def solve(
    case: Case, *, comm: MPI.Comm | None = None, progress: Callable[[str], None] | None = None
) -> Result:
    """Solve a case. Call it on every rank of `comm`.

    Args:
        comm: Default: all ranks, or those of the user's own mesh.
        progress: Called on rank 0 with a line of text at each stage; `print` will do.

    Raises:
        InputError: The case or its mesh is wrong.
        ConvergenceError: No solution was found. Its `result` holds the last iterate.
    """
    comm = communicator(case, comm)
    say = progress if progress and comm.rank == 0 else lambda line: None
    stopwatch = Stopwatch()
    compiler = Compiler(comm, stopwatch, say)
    warnings: list[str] = []

    def warn(messages: list[str]) -> None:
        warnings.extend(messages)
        for message in messages if comm.rank == 0 else []:
            _log.warning(message)

    with stopwatch.phase("mesh"):
        preparation = prepare(case, comm)
        domain, size = preparation.coarse, preparation.size
        say(
            f"Mesh: {size.cells:,} cells ({domain.mesh.topology.cell_name()}), {size.unknowns:,} "
            f"unknowns at degree {case.discretization.degree}, on {comm.size} rank(s)"
        )
        for _ in range(case.mesh.refine):
            domain = refine(domain)
        probes = Probes(domain.mesh, case.probes)

    with stopwatch.phase("solve"):
        survey = take_survey(case, domain, compiler)
        warn(list(survey.warnings))
        system = CNPSystem(case, domain, case.discretization.degree, choose_scales(case, survey))
        outcome = solve_system(system, survey, Ledger(system, survey, compiler), compiler, say)
        fields = fields_in_si(system)

    statement, statistics = outcome.verdict.statement, describe_fields(system, fields, compiler)
    warn([f"Nothing used the PETSc option '{name}'." for name in outcome.unused_options])
    if outcome.failure is None:
        warn(negative_concentrations(system, fields, statistics))
    else:
        warnings.append(outcome.failure)
    phases = stopwatch.parts("solve", _SOLVE_PHASES, rest="setup")
    result = Result(
        case=case,
        converged=outcome.failure is None,
        electrodes=_electrodes(case, survey, statement),
        fields=fields,
        statistics=statistics,
        probes=probes.read(fields),
        balances={name: balance.relative for name, balance in statement.balances.items()},
        iterations={"newton": outcome.newton_steps, "outer": outcome.outer_iterations},
        inner_iterations=outcome.inner_iterations,
        warnings=tuple(warnings),
        seconds={name: comm.allreduce(t, MPI.MAX) for name, t in stopwatch.seconds().items()},
        solve_phases={name: comm.allreduce(t, MPI.MAX) for name, t in phases.items()},
        peak_memory_mb=comm.allreduce(peak_memory_mb()),
        rank_memory_mb=comm.allreduce(peak_memory_mb(), MPI.MAX),
        eliminated=system.eliminated,
        linear_solver=outcome.linear_solver,
        residual=tuple(system.residual),
        problem=outcome.problem,
    )
    if outcome.failure is not None:
        raise ConvergenceError(outcome.failure, result)
    return result


def _electrodes(case: Case, survey: Survey, statement: Statement) -> dict[str, ElectrodeResult]:
    results = {}
    for electrode in electrodes_of(case):
        name = electrode.name
        currents = {r.name: statement.currents[name, r.name] for r in electrode.reactions}
        total = sum(currents.values())
        results[name] = ElectrodeResult(electrode.potential, total, survey.areas[name], currents)
    return results
