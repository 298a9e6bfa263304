"""Solves an exported system with given options. Runs under any Python whose PETSc has hypre."""

import json
import sys
from pathlib import Path

from petsc4py import PETSc

folder = Path(sys.argv[1])
viewer = PETSc.Viewer().createBinary(str(folder / "system.bin"), "r")
matrix, rhs = PETSc.Mat().load(viewer), PETSc.Vec().load(viewer)
for name, value in json.loads((folder / "options.json").read_text()).items():
    PETSc.Options()[name] = value
ksp = PETSc.KSP().create()
ksp.setOperators(matrix)
ksp.setFromOptions()
solution = rhs.duplicate()
ksp.solve(rhs, solution)
ksp.view()
report = {
    "reason": ksp.getConvergedReason(),
    "iterations": ksp.getIterationNumber(),
    "solution": solution.array.tolist(),
}
(folder / "report.json").write_text(json.dumps(report))
