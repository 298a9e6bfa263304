"""Cases and tools that several tests share."""

import dataclasses
import json
import os
import subprocess
import sys
from pathlib import Path

from mpi4py import MPI

import enp_dolfinx as enp

# isort: split
from petsc4py import PETSc

ROOT = Path(__file__).parents[2]
MESHES = ROOT / "meshes"
SHARED_CORES = {
    "MPIR_CVAR_CH4_PROGRESS_THROTTLE": "1",  # waiting ranks give up their core
    "MPIR_CVAR_CH4_PROGRESS_THROTTLE_NO_PROGRESS_COUNT": "64",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",  # for Open MPI
}
FARADAY = 96485.33212
THERMAL_VOLTAGE = 8.314462618 * 298.15 / FARADAY

COPPER = enp.Species("Cu", charge=2, diffusivity=7.2e-10, concentration=10)
SULFATE = enp.Species("SO4", charge=-2, diffusivity=10.65e-10, concentration=10)
ACID_COPPER = [
    COPPER,
    dataclasses.replace(SULFATE, concentration=1010),
    enp.Species("H", charge=1, diffusivity=93.12e-10, concentration=2000),
]
PLATING = enp.Reaction("copper", oxidized={"Cu": 1}, electrons=2, exchange_current_density=30)
THICKNESS = 1e-4
FILM_LIMIT = 4 * FARADAY * COPPER.diffusivity * COPPER.concentration / THICKNESS


def film(species=(COPPER, SULFATE), reactions=(PLATING,), potential=-0.05, degree=3, **changes):
    """A still film between an electrode at x = 0 and the bulk."""
    case = enp.Case(
        mesh=enp.BoxMesh(size=[THICKNESS], cells=[30], growth=[1.3]),
        species=species,
        boundaries=[
            enp.Electrode("xmin", reactions=reactions, potential=potential),
            enp.Reservoir("xmax", potential=0),
        ],
        discretization=enp.Discretization(degree=degree, tolerance=None),
        probes={"surface": [0]},
    )
    return dataclasses.replace(case, **changes)


def channel(mesh=None, voltage=0.03, **changes):
    """The 2D section of the paper's reactor, with a uniform exchange current density."""
    case = enp.Case(
        mesh=mesh or enp.ReactorMesh(cells=[24, 12]),
        species=ACID_COPPER,
        flow=enp.Flow(["6*0.03*y*(0.01 - y)/0.01**2", 0]),
        boundaries=[
            enp.Inlet("inlet"),
            enp.Outlet("outlet"),
            enp.Electrode("anode", reactions=[PLATING], potential=voltage),
            enp.Electrode("cathode", reactions=[PLATING], potential=0),
        ],
    )
    return dataclasses.replace(case, **changes)


def graded_channel(voltage=0.03, reactions=(PLATING,), degree=2, **changes):
    """The same on a mesh that resolves it, and is large enough for the iterative solver."""
    case = channel(enp.ReactorMesh(cells=[36, 18], grading=3e-3), voltage, **changes)
    boundaries = [
        dataclasses.replace(b, reactions=reactions) if isinstance(b, enp.Electrode) else b
        for b in case.boundaries
    ]
    discretization = enp.Discretization(degree=degree, tolerance=None)
    return dataclasses.replace(case, boundaries=boundaries, discretization=discretization)


def iterate(case):
    """Solve with the iterative solver, however small the case, and with no fallback."""
    solver = dataclasses.replace(case.solver, preset="iterative")
    return enp.solve(dataclasses.replace(case, solver=solver))


def view(solver, folder):
    viewer = PETSc.Viewer().createASCII(str(folder / "view.txt"))
    solver.view(viewer)
    viewer.destroy()
    MPI.COMM_WORLD.barrier()
    return (folder / "view.txt").read_text()


def write(path, text):
    """Write a file once, for all ranks."""
    if MPI.COMM_WORLD.rank == 0:
        path.write_text(text, encoding="utf-8")
    MPI.COMM_WORLD.barrier()
    return path


def run(*command, ranks=1, cwd=None, env=None, timeout=900):
    launcher = ["mpiexec", "-n", str(ranks)] if ranks > 1 else []
    # os.environ lacks what MPI set in this process, which would confuse a new MPI job.
    environment = {**os.environ, **(env or {})}
    if ranks > 1:  # other tests run at the same time
        environment |= SHARED_CORES
    return subprocess.run(
        [*launcher, *map(str, command)],
        cwd=cwd,
        env=environment,
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        timeout=timeout,
    )


def run_enp(*arguments, **options):
    return run(sys.executable, "-m", "enp_dolfinx", *arguments, **options)


def read_summary(folder):
    def refuse(constant):
        raise AssertionError(f"{constant} is not strict JSON")

    return json.loads((folder / "summary.json").read_text(), parse_constant=refuse)
