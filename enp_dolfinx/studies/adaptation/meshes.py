"""Makes the graded mesh for each pass toward a tolerance, within the limits on its size.

Rank 0 designs and builds the mesh, and the ranks share it out and may divide it further. So on the
other ranks, a design or a whole mesh is None. Every method is collective, unless it says otherwise.
"""

import dataclasses
import math

import numpy as np
from mpi4py import MPI

from ...cell.layers import Thicknesses, are_within
from ...errors import InputError
from ...fem.geometry import is_simplex
from ...fem.jit import Compiler
from ...meshing.checks.tangles import refuse_tangled
from ...meshing.domain import Domain
from ...meshing.grading.aim import CellErrors, RefinementTarget
from ...meshing.grading.bases import BaseMesh
from ...meshing.grading.design import MeshDesign
from ...meshing.grading.zones import without_zones
from ...meshing.search.narrow_features import cells_hiding_features
from ...meshing.whole import (
    WholeMesh,
    distribute_whole_mesh,
    gather_in_input_order,
    gather_whole_mesh,
)
from ...model.case import Case
from ...parallel import shared_errors
from ..messages import Messages
from ..preparation.places import given_fields, hidden_share
from ..preparation.preparation import Preparation
from ..preparation.size import size_on, why_too_large
from .dividing import divided, share_refinement, undivided
from .drawing import boundary_roles, remeshable_geometry
from .layer_sizes import predict_layers
from .reduction import ErrorReduction
from .resolution import Resolution
from .targets import first_degrees, next_degree, refinement_target

_MAX_ATTEMPTS = 3  # with ever more modest targets; the first whose mesh fits is taken


class MeshGrader:
    """Makes a first graded mesh from the physics, and finer ones from the estimated errors.

    Attributes:
        obstacle: Why the last mesh that it had to reject would not do.
    """

    def __init__(
        self, case: Case, preparation: Preparation, compiler: Compiler, messages: Messages
    ) -> None:
        self._case = case
        self._compiler = compiler
        self._comm = preparation.coarse.mesh.comm
        self._drawn = preparation.coarse
        self._drawn_with_zones = preparation.placed.zoned
        self._surface_offsets = preparation.tagged.offsets
        self._geometry = remeshable_geometry(case, preparation, messages)
        self._is_remeshed = self._geometry is not None and is_simplex(self._drawn.mesh)
        self._narrow_field_keys: set[str] = set()  # of the fields that have had a hidden feature
        self._thicknesses: Thicknesses = {}  # of the layers that its meshes are made for
        self.obstacle = ""

    def first(
        self, case: Case, given_resolution: Resolution | None, reduction: ErrorReduction | None
    ) -> Resolution | None:
        """Return the best first resolution that fits, or None with an `obstacle`.

        Its layers are for this case, and for those that it was asked for before. If a pass on the
        mesh as given has called for a `reduction`, that is heeded where the given cells remain.
        """
        self._case = case
        plain_design = self._plain_design()
        layered_design = self._with_layers(plain_design)
        degrees = first_degrees(case, self._drawn.dimension, self._is_remeshed)

        designs = [layered_design, plain_design]  # in the order of preference
        slices_given_cells = not (is_simplex(self._drawn.mesh) or case.mesh.refine)
        if given_resolution and reduction and slices_given_cells:
            errors = _gather_on_root(given_resolution.domain, reduction.cell_errors)
            target = refinement_target(
                case, self._drawn, reduction, errors, given_resolution.degree, max(degrees)
            )
            has_same_cells = given_resolution.domain.cell_count == self._drawn.cell_count
            if has_same_cells and not reduction.shrinks_every_cell:
                with shared_errors(self._comm):
                    sliced = layered_design.sliced_for(errors, target) if layered_design else None
                designs.insert(0, sliced)

        for design in designs:
            for degree in degrees:
                resolution = self._try_to_build(design, degree)
                if resolution:
                    return resolution
        return None

    def finer(
        self, case: Case, last_resolution: Resolution, reduction: ErrorReduction
    ) -> Resolution | None:
        """Return a resolution that reduces the errors of the last, or None with an `obstacle`.

        If it would not fit, the rise in degree is given up first, and then part of the reduction.
        """
        self._case = case
        old_degree = last_resolution.degree
        divisions = last_resolution.divisions
        designed, errors = undivided(last_resolution.domain, reduction.cell_errors, divisions)
        errors = _gather_on_root(designed, errors)
        degree = next_degree(case, last_resolution, reduction)
        for _ in range(_MAX_ATTEMPTS):
            target = refinement_target(case, self._drawn, reduction, errors, old_degree, degree)
            more_divisions, target = share_refinement(designed, target, reduction.cell_error_factor)
            design = self._refined_design(last_resolution, errors, target)
            resolution = self._try_to_build(design, degree, divisions + more_divisions)
            if resolution:
                passes = last_resolution.passes_at_degree + 1 if degree == old_degree else 1
                return dataclasses.replace(resolution, passes_at_degree=passes)
            if degree > old_degree:
                degree = old_degree
            else:
                milder_factor = math.sqrt(reduction.cell_error_factor)
                reduction = dataclasses.replace(reduction, cell_error_factor=milder_factor)
        return None

    def suits(self, thicknesses: Thicknesses) -> bool:
        """Whether its layers will do for these too. If not, the next `first` mesh's will."""
        return are_within(thicknesses, self._thicknesses)

    def _plain_design(self) -> MeshDesign | None:
        """Return the coarsest design that suits the electrodes' shapes. It has no layers."""
        whole_mesh = gather_whole_mesh(self._drawn_with_zones)
        roles = boundary_roles(self._case, self._drawn)
        size_factor = 0.5**self._case.mesh.refine
        is_still = self._case.flow is None
        design = None
        with shared_errors(self._comm):
            if whole_mesh is not None:
                base = BaseMesh(whole_mesh, self._surface_offsets)
                design = MeshDesign.first(
                    base, roles, self._cells_hiding_features, self._geometry, size_factor, is_still
                )
        return design

    def _with_layers(self, plain_design: MeshDesign | None) -> MeshDesign | None:
        """Return the design with layers for the present case, and for all earlier ones."""
        base = self._distribute(plain_design.whole_base if plain_design else None)
        layers = predict_layers(self._case, base, self._compiler, self._thicknesses)
        self._thicknesses = layers.by_name
        design = None
        with shared_errors(self._comm):
            if plain_design:
                design = plain_design.with_layers(
                    layers.by_tag, layers.velocities, layers.may_swirl
                )
        return design

    def _refined_design(
        self, resolution: Resolution, errors: CellErrors, target: RefinementTarget
    ) -> MeshDesign | None:
        """Return the design of a graded resolution, refined so that its errors meet the target."""
        design = None
        with shared_errors(self._comm):
            if self._comm.rank == 0:
                assert resolution.design and resolution.graded_mesh
                design = resolution.design.refined(resolution.graded_mesh, errors, target)
        return design

    def _cells_hiding_features(self, mesh: WholeMesh) -> np.ndarray:
        """Return, by cell and axis, whether a given field's narrow feature needs the cell divided.

        Only rank 0 calls it, as the designs do.
        """
        corners = self._drawn.frame.points(mesh.nodes[mesh.corners])
        fields = [
            dataclasses.replace(field, is_narrow=field.key in self._narrow_field_keys)
            for field in given_fields(self._case, self._drawn)
        ]
        marks_by_key = cells_hiding_features(
            fields, mesh.cell_type, corners, mesh.sides, hidden_share(self._case), MPI.COMM_SELF
        )
        self._narrow_field_keys.update(marks_by_key)
        mark_counts = sum(marks_by_key.values(), start=np.zeros((len(corners), mesh.dimension)))
        return np.asarray(mark_counts > 0)

    def _try_to_build(
        self, design: MeshDesign | None, degree: int, divisions: int = 0
    ) -> Resolution | None:
        """Build, share out and divide a design's mesh, or return None with an `obstacle`."""
        if not self._check_size(degree, design.min_cell_count if design else 0, divisions):
            return None
        graded_mesh = None
        with shared_errors(self._comm):
            if design:
                design, graded_mesh = design.build_best_candidate()
        cell_count = len(graded_mesh.mesh.cells) if graded_mesh else 0
        if not self._check_size(degree, cell_count, divisions):
            return None
        domain = self._distribute(graded_mesh.mesh if graded_mesh else None)
        try:
            refuse_tangled(domain.mesh, domain.frame)
        except InputError:  # the drawing has passed this check, so the fault is not the user's
            self.obstacle = "Its cells would be too thin to tell their corners apart."
            return None
        offsets = self._comm.bcast(design.offsets if design else None)
        domain = divided(dataclasses.replace(domain, offsets=offsets), divisions)
        size = size_on(self._case, domain, degree)
        return Resolution(domain, degree, size, design, graded_mesh, divisions)

    def _distribute(self, mesh: WholeMesh | None) -> Domain:
        """Share out rank 0's mesh, with the boundaries and the regions of the drawing."""
        return distribute_whole_mesh(without_zones(mesh) if mesh else None, self._drawn)

    def _check_size(self, degree: int, cell_count: int, divisions: int) -> bool:
        """Return whether rank 0's number of cells fits at this degree, after so many divisions. If
        not, set `obstacle`."""
        divided_count = self._comm.bcast(cell_count) * 2 ** (self._drawn.dimension * divisions)
        size = size_on(self._case, self._drawn, degree, divided_count)
        obstacle = why_too_large(self._case, size)
        if obstacle:
            self.obstacle = obstacle
        return not obstacle


def _gather_on_root(domain: Domain, errors: CellErrors) -> CellErrors:
    """Gather the owned cells' errors. Rank 0 gets those of all cells, and the others none."""
    directed = gather_in_input_order(domain, errors.directed)
    undirected = gather_in_input_order(domain, errors.undirected)
    if directed is None or undirected is None:
        return CellErrors(errors.directed[:0], errors.undirected[:0])
    return CellErrors(directed, undirected)
