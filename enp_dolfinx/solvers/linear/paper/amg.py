"""Algebraic multigrid for the potential's block: BoomerAMG where PETSc has it, GAMG elsewhere."""

from dolfinx import fem
from dolfinx.fem.petsc import interpolation_matrix
from petsc4py import PETSc

from ...options import Options, prefixed

# From the appendix of Roy, Andrej and Beck (2023), for the DG matrix at degree 1.
PAPER_BOOMERAMG: Options = {
    "strong_threshold": 0.7,
    "coarsen_type": "HMIS",
    "agg_nl": 3,
    "interp_type": "ext+i",
    "agg_num_paths": 5,
}


def has_hypre() -> bool:
    return bool(PETSc.Sys.hasExternalPackage("hypre"))


def amg_name() -> str:
    return "BoomerAMG" if has_hypre() else "GAMG by way of the continuous space"


def amg_options(boomeramg_options: Options) -> Options:
    """PETSc's options for algebraic multigrid on a DG matrix.

    Without hypre, AMG smooths on the DG space, and corrects by GAMG on the
    continuous linear one. Aggregation applied to the DG matrix itself needs more iterations with
    each refinement.
    """
    if has_hypre():
        return {"pc_type": "hypre", **prefixed("pc_hypre_boomeramg_", boomeramg_options)}
    return {
        "pc_type": "mg",
        "pc_mg_galerkin": "both",
        # Point smoothers fail on the stretched cells of a boundary layer.
        "mg_levels_ksp_type": "chebyshev",  # whose damping keeps the cycle fit for CG
        "mg_levels_ksp_max_it": 1,
        "mg_levels_pc_type": "bjacobi",
        "mg_levels_sub_pc_type": "ilu",
        **prefixed("mg_coarse_", {"pc_type": "gamg", "pc_gamg_threshold": 0.05}),
    }


def attach_amg(pc: PETSc.PC, space: fem.FunctionSpace) -> None:
    """Give `pc` what `amg_options` cannot: without hypre, the continuous level below `space`."""
    if not has_hypre():
        embedding = interpolation_matrix(fem.functionspace(space.mesh, ("Lagrange", 1)), space)
        embedding.assemble()
        make_two_level(pc, embedding)


def make_two_level(pc: PETSc.PC, prolongation: PETSc.Mat) -> None:
    pc.setType("mg")
    pc.setMGLevels(2)
    pc.setMGInterpolation(1, prolongation)
