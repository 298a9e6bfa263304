"""A graded mesh fills the same cell as the drawn one, with no gap and no tangle."""

import dataclasses

import numpy as np
import pytest
import ufl
from cases.drawn_cells import SHAPES, drawn_cell
from dolfinx import fem
from dolfinx.mesh import exterior_facet_indices
from first_drawings import CHANNEL, band, cell, drawing, working
from mpi4py import MPI

import enp_dolfinx as enp
from enp_dolfinx.fem.jit import Compiler
from enp_dolfinx.flow.field import FlowField
from enp_dolfinx.meshing.checks.tangles import refuse_tangled
from enp_dolfinx.meshing.domain import UNLISTED
from enp_dolfinx.meshing.grading.aim import CellErrors, RefinementTarget
from enp_dolfinx.meshing.grading.bases import BaseMesh
from enp_dolfinx.meshing.grading.design import MeshDesign
from enp_dolfinx.meshing.grading.features import BoundaryRoles
from enp_dolfinx.meshing.grading.simplices import volumes
from enp_dolfinx.meshing.whole import distribute_whole_mesh, gather_whole_mesh
from enp_dolfinx.results.postprocess.outlines import Outline
from enp_dolfinx.studies.preparation.preparation import prepare
from enp_dolfinx.timing import Stopwatch

pytestmark = pytest.mark.parallel
COMM = MPI.COMM_WORLD


def hides_nothing(mesh):
    return np.zeros((len(mesh.cells), mesh.dimension), bool)


def graded(case, layer):
    """The drawn domain, and those of two passes. `layer` is in the mesh's least extent."""
    preparation = prepare(dataclasses.replace(case, discretization=enp.Discretization()), COMM)
    drawn, thickness = preparation.coarse, layer * min(preparation.extents)
    electrodes = [drawn.tags[b.name] for b in case.boundaries if isinstance(b, enp.Electrode)]
    built = [None, None]
    if whole := gather_whole_mesh(drawn):
        roles = BoundaryRoles(electrodes, electrodes, [UNLISTED])
        design = MeshDesign.first(BaseMesh(whole, None), roles, hides_nothing, None, 1, False)
        design = design.with_layers(dict.fromkeys(electrodes, (thickness,) * 2), None, False)
        first = design.build()
        directions = len(whole.topology[1]) if whole.is_simplex else whole.dimension
        directed = np.random.default_rng(0).random((len(first.mesh.cells), directions)) ** 20
        errors = CellErrors(directed, np.zeros(len(directed)))
        finer = design.refined(first, errors, RefinementTarget(0.6 * errors.total, order=4))
        built = [first.mesh, finer.build().mesh]
    return [drawn, *(distribute_whole_mesh(mesh, drawn) for mesh in built)]


def areas(domain):
    """By tag. A gap or a hanging node would add outer facets."""
    mesh, tags = domain.mesh, domain.facet_tags
    assert np.array_equal(tags.indices, exterior_facet_indices(mesh.topology))
    outline = Outline.of(mesh, tags.indices, tags.values)
    own = np.bincount(outline.labels, outline.areas, max(domain.tags.values()) + 1)
    return COMM.allreduce(own)


def volume(domain):
    """Of simplices, times a constant. An overlap would add to it."""
    whole = gather_whole_mesh(domain)
    return COMM.bcast(whole and np.abs(volumes(whole.nodes, whole.corners)).sum())


@pytest.mark.parametrize(
    ("dimension", "seed"), [(d, seed) for d in SHAPES for seed in range(len(SHAPES[d]))]
)
@pytest.mark.thorough
def test_layers_and_strips_keep_a_saved_meshs_shape(folder, dimension, seed):
    drawn, *passes = graded(drawn_cell(dimension, seed, folder)[0], 10.0 ** -(2 + seed % 3))
    assert drawn.cell_count < passes[0].cell_count < passes[1].cell_count
    for domain in passes:
        refuse_tangled(domain.mesh, domain.frame)
        assert areas(domain) == pytest.approx(areas(drawn), rel=1e-9, abs=0)
        assert volume(domain) == pytest.approx(volume(drawn), rel=1e-9, abs=0)


@pytest.mark.parametrize(
    "extra", ["", "Mesh.RecombineAll = 1; Mesh.SubdivisionAlgorithm = 1;\n"], ids=["tri", "quad"]
)
def test_the_first_cells_are_thinner_than_the_layer(folder, extra):
    drawn, *passes = graded(band(drawing(folder, CHANNEL + extra)), 1e-3)
    for domain in passes:
        assert areas(domain) == pytest.approx(areas(drawn), rel=1e-9)
        x, y, _ = domain.mesh.geometry.x.T
        above = y[(abs(x - 0.03) < 0.005) & (y > 1e-12)]
        assert COMM.allreduce(above.min(initial=1), MPI.MIN) < 0.5e-5


@pytest.mark.thorough
def test_a_computed_flow_follows_the_layers(folder):
    """In a straight duct nothing flows toward the wall. On this coarse mesh, a streamline may
    stray by a part of its distance from the wall. Balanced cell by cell, it strays by 0.7."""
    script = 'SetFactory("OpenCASCADE"); Box(1) = {0, 0, 0, 3, 1, 1}; Mesh.MeshSizeMin = 0.4;\n'
    inlet = enp.Inlet("inlet", where="x <= 0", mean_velocity=0.1)
    boundaries = [inlet, enp.Outlet("outlet", where="x >= 3e-3"), working(where="y <= 0")]
    flow = enp.Flow(model="navier-stokes", viscosity=1e-3, density=1000)
    case = cell(drawing(folder, script), boundaries, None, flow=flow)
    domain = graded(case, 0.01)[1]
    field = FlowField(domain, Compiler(COMM, Stopwatch(), print), print)
    field.follow(case)
    u, y = field.velocity, ufl.SpatialCoordinate(domain.mesh)[1]
    across, along = (
        COMM.allreduce(fem.assemble_scalar(fem.form(ufl.conditional(y < 1e-5, abs(v), 0) * ufl.dx)))
        for v in (u[1], y * u[0])
    )
    assert 3e-3 * across / along < 0.4
