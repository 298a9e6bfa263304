"""Multigrid for the potential's block."""

from dolfinx import fem
from dolfinx.fem.petsc import interpolation_matrix
from petsc4py import PETSc

from .options import Options


class PotentialMultigrid:
    """Smooths on the DG space, and corrects by AMG on the continuous linear one.

    Aggregation applied to the DG matrix itself needs more iterations with each refinement.
    """

    description = "GAMG by way of the continuous space"

    def __init__(self, space: fem.FunctionSpace) -> None:
        self._embedding = interpolation_matrix(
            fem.functionspace(space.mesh, ("Lagrange", 1)), space
        )
        self._embedding.assemble()

    def options(self) -> Options:
        return {
            "pc_type": "mg",
            "pc_mg_galerkin": "both",
            # Point smoothers fail on the stretched cells of a boundary layer.
            "mg_levels_ksp_type": "richardson",
            "mg_levels_ksp_max_it": 1,
            "mg_levels_pc_type": "bjacobi",
            "mg_levels_sub_pc_type": "ilu",
            "mg_coarse_pc_type": "gamg",
            "mg_coarse_pc_gamg_threshold": 0.05,
        }

    def attach(self, pc: PETSc.PC) -> None:
        pc.setType("mg")
        pc.setMGLevels(2)
        pc.setMGInterpolation(1, self._embedding)
