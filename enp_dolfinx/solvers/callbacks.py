"""Puts our own steps around the callbacks of a SNES."""

from collections.abc import Callable

from petsc4py import PETSc

from ..timing import Stopwatch

Assemble = Callable[[PETSc.SNES, PETSc.Vec, PETSc.Mat, PETSc.Mat | None], None]


def jacobian_callback(snes: PETSc.SNES) -> Assemble:
    assemble, args, kargs = snes.getJacobian()[2]
    # One that is put back must not gain a wrapper each time.
    return (lambda *given: assemble(*given, *args, **kargs)) if args or kargs else assemble


def replace_jacobian_callback(snes: PETSc.SNES, assemble: Assemble) -> None:
    snes.setJacobian(assemble, *snes.getJacobian()[:2])


def after_assembly(snes: PETSc.SNES, update: Callable[[], None]) -> None:
    """Call `update` whenever the SNES has moved its Jacobian to a new state."""
    assemble = jacobian_callback(snes)

    def assemble_and_update(*given: PETSc.Object) -> None:
        assemble(*given)
        update()

    replace_jacobian_callback(snes, assemble_and_update)


def time_phases(snes: PETSc.SNES, stopwatch: Stopwatch) -> None:
    vector, (evaluate, args, kargs) = snes.getFunction()
    snes.setFunction(stopwatch.phase("solve.residual")(evaluate), vector, args, kargs)
    replace_jacobian_callback(snes, stopwatch.phase("solve.jacobian")(jacobian_callback(snes)))
