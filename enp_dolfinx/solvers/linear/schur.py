"""A sparse stand-in for the Schur complement of the potential.

By the potential's own block, fast kinetics pin it to the electrode. In truth the concentrations
give way, and the electrode conducts no better than its diffusion layer. So the stand-in is that
block, with the kinetics behind such a layer.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from petsc4py import PETSc

from ...physics.system import CNPSystem
from ..callbacks import jacobian_callback


@contextmanager
def behind_layer(system: CNPSystem) -> Iterator[None]:
    dial = system.electrodes.layer
    before, dial.value = float(dial.value), system.diffusion_layer
    try:
        yield
    finally:
        dial.value = before


def precondition_with(snes: PETSc.SNES, block: PETSc.Mat, update: Callable[[], None]) -> None:
    """Build the preconditioner from the Jacobian, with `block` in place of the potential's."""
    jacobian, assemble = snes.getJacobian()[0], jacobian_callback(snes)
    fields = range(jacobian.getNestSize()[0])
    rows = [[jacobian.getNestSubMatrix(i, j) or None for j in fields] for i in fields]
    rows[0][0] = block

    def assemble_both(snes: PETSc.SNES, x: PETSc.Vec, *matrices: PETSc.Mat) -> None:
        assemble(snes, x, matrices[0], None)
        update()
        matrices[1].assemble()

    snes.setJacobian(assemble_both, jacobian, PETSc.Mat().createNest(rows, comm=jacobian.comm))
