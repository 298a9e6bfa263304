"""`enp run`."""

import dataclasses
from collections.abc import Mapping, Sequence
from pathlib import Path

from mpi4py import MPI
from petsc4py import PETSc

from ..casefile.document import parse_assignment
from ..casefile.reader import load_case
from ..errors import ConvergenceError
from ..model.case import Case
from ..parallel import shared_errors
from ..results.folder import SUMMARY, check_folder, fields_file
from ..results.result import Result
from ..studies.study import solve
from .console import say, table


def read_case(name: str, assignments: Sequence[str], petsc: Mapping[str, str]) -> Case:
    overrides: dict[str, object] = {}
    for key, value in map(parse_assignment, assignments):
        overrides.pop(key, None)  # edits apply in order, so a repeated key moves to the end
        overrides[key] = value
    with shared_errors(MPI.COMM_WORLD):
        case = load_case(name, overrides)
    if "options_file" in petsc:  # PETSc has read it, but without the solver's prefix
        petsc = {key: v for key, v in PETSc.Options().getAll().items() if key != "options_left"}
    solver = dataclasses.replace(case.solver, petsc={**case.solver.petsc, **petsc})
    return dataclasses.replace(case, solver=solver)


def default_folder(case_name: str) -> Path:
    return Path("results") / Path(case_name).stem


def run(case: Case, folder: Path) -> None:
    check_folder(folder, MPI.COMM_WORLD)
    try:
        result = solve(case, progress=say)
    except ConvergenceError as error:
        _save(error.result, folder)
        raise
    _report(result)
    _save(result, folder)


def _save(result: Result, folder: Path) -> None:
    result.save(folder)
    say(f"Wrote {folder / SUMMARY} and, for ParaView, {fields_file(folder, result.converged)}")


def _report(result: Result) -> None:
    unit = {1: "A/m^2", 2: "A/m", 3: "A"}[result.mesh.topology.dim]
    electrodes = [("Electrode", "Potential (V)", f"Current ({unit})", "Mean (A/m^2)")]
    for name, electrode in result.electrodes.items():
        shares = electrode.reactions if len(electrode.reactions) > 1 else {}
        lines = [(name, f"{electrode.potential:.6g}", electrode.current)]
        lines += [(f"  {reaction}", "", current) for reaction, current in shares.items()]
        electrodes += [(a, b, f"{i:+.7g}", f"{i / electrode.area:+.5g}") for a, b, i in lines]

    labels = {
        name: f"{name} ({'V' if name == 'potential' else 'mol/m^3'})" for name in result.fields
    }
    fields = [["Field", "Min", "Max", "Mean"]]
    fields += [
        [labels[name], *(f"{v:.6g}" for v in s.values())] for name, s in result.statistics.items()
    ]
    probes = [["Probe", *labels.values()]]
    probes += [[name, *(f"{v:.6g}" for v in p.values())] for name, p in result.probes.items()]
    balances = [["Balance", *result.balances]]
    balances += [["unaccounted", *(f"{value:.1e}" for value in result.balances.values())]]

    for rows in (fields, probes, electrodes, balances):
        if len(rows) > 1:
            say("\n" + table(rows))
    seconds = result.seconds
    say(
        f"\nConverged in {result.iterations['newton']} Newton step(s): {seconds['solve']:.1f} s to "
        f"solve, {seconds['compile']:.1f} s to compile, {result.peak_memory_mb:,.0f} MiB."
    )
