"""The design of a graded mesh, and of a finer one from the errors that it left."""

import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import scipy

from ..arrays import Floats, Integers
from ..offsets import SurfaceOffsets
from ..whole import WholeMesh
from . import budget, sizes
from .aim import CellErrors, RefinementTarget
from .bases import (
    BaseMesh,
    RemeshableGeometry,
    bisect_long_edges,
    bisect_to_sizes,
    halve_edges_between_singular_ridges,
    longest_edges,
    remesh_if_sizes_jump,
)
from .causes import attribute_errors
from .cutting import cut_apart, join_seams
from .features import BoundaryRoles, reentrant_ridges, singular_ridges
from .layers.demand import DiffusionLayers, LayerDemand
from .layers.lining import line_walls
from .layers.stack import LayerStack, choose_layer_stack
from .narrowing import HiddenFeatureTest, resolve_narrow_features
from .simplices import Skeleton
from .strips import cut_strips
from .surface import Surface
from .tensor.dicing import Slices
from .tensor.ends import AxisEnds
from .tensor.sheets import choose_slices

# The growth is the ratio of each layer's height to the one below. Each slowdown brings it nearer
# to the slowest, by a factor on the logarithm of their ratio.
_INITIAL_GROWTH = 3.0
_SLOWEST_GROWTH = 1.3
_SLOWDOWN_FACTOR = 0.8

_INITIAL_STRIPS = 2
# On the size of an electrode's cells in 3D, where no flow keeps the fields near the wall.
_STILL_SIZE_FACTOR = 0.55
_SINGULAR_CORNER_SIZE_FACTOR = 0.5  # in 2D, where small cells around a corner cost little

_MAX_CANDIDATE_MESHES = 3  # of a geometry; the one with the most whole layers is taken
_CANDIDATE_SIZE_FACTOR = 0.97  # on the sizes of each further candidate, so that it differs
_BISECTION_THRESHOLD = 0.9  # a cell is bisected only if its size has to shrink below this factor
_OFFSET_ORDER = 4  # a curved cell's offset falls as its size to this power, or faster


@dataclass(frozen=True)
class GradedMesh:
    """The mesh that a design has built.

    Attributes:
        parents: For each cell, the cell of the base that it comes from. Only simplices have any.
        vertices_without_layers: The number of the base's vertices at which no layers would fit.
    """

    mesh: WholeMesh
    parents: Integers
    vertices_without_layers: int = 0


@dataclass(frozen=True)
class MeshDesign:
    """The plan of a graded mesh: a base, and the layers and strips that are built on it.

    Layers lie on walls, and strips along singular edges. Intervals, quadrilaterals and hexahedra
    get both by slicing.

    Attributes:
        base: A mesh whose cells are about as wide as they are long, cut apart between its regions.
        uncut_vertices: For each vertex of the base, its number before that cut.
        hides_feature: Tells which cells are too large for a feature of a given field.
        shape: The geometry that the base was meshed from, if it can be meshed again.
        offsets: How far the base lies from the true surface.
        strip_widths: By vertex, the width of the first strip in m, or infinity if it has none.
        slice_counts, end_fractions: The `parts` and the `thinnest` of `Slices`, for slicing beyond
            what the layers and the strips need. Simplices are not sliced.
        layer_demand: The diffusion layers to resolve, or None for a mesh without layers.
        slowdowns: How many times the growth of the layers and the strips has been slowed.
    """

    base: WholeMesh
    uncut_vertices: Integers
    roles: BoundaryRoles
    hides_feature: HiddenFeatureTest
    shape: RemeshableGeometry | None
    offsets: SurfaceOffsets | None
    strip_widths: Floats
    slice_counts: Integers | int = 1
    end_fractions: Floats | float = np.inf
    layer_demand: LayerDemand | None = None
    slowdowns: int = 0

    @staticmethod
    def first(
        drawn: BaseMesh,
        roles: BoundaryRoles,
        hiding: HiddenFeatureTest,
        shape: RemeshableGeometry | None,
        scale: float,
        is_still: bool,
    ) -> "MeshDesign":
        """Return the coarsest design that suits the electrodes' shapes. It has no layers yet.

        Args:
            drawn: The mesh as the user gave it.
            hiding: Tells which cells are too large for a feature of a given field.
            shape: The geometry, if it can be meshed again.
            scale: A factor on all sizes, which is a power of 1/2.
            is_still: Whether the case has no flow.
        """
        mesh = drawn.mesh
        if not mesh.is_simplex:
            design = _ungraded_design(drawn, roles, hiding, shape=None)
            return replace(design, slice_counts=round(1 / scale))

        surface = Surface(mesh)
        is_electrode = np.isin(surface.tags, list(roles.electrodes))
        electrode_sizes = scale * sizes.electrode_sizes(surface, is_electrode)
        if is_still and mesh.dimension == 3:
            electrode_sizes *= _STILL_SIZE_FACTOR
        if shape is not None:
            target_sizes = np.minimum(electrode_sizes, scale * sizes.overall_size(surface))
            if mesh.dimension == 2:
                target_sizes[singular_ridges(surface, roles)] *= _SINGULAR_CORNER_SIZE_FACTOR
            base = shape.mesh_with_sizes(mesh, sizes.limit_size_gradient(mesh, target_sizes))
            if base is not None:
                return _ungraded_design(remesh_if_sizes_jump(base, shape), roles, hiding, shape)
        bisected = BaseMesh(bisect_to_sizes(mesh, electrode_sizes, scale), drawn.offsets)
        return _ungraded_design(bisected, roles, hiding, shape=None)

    def with_layers(
        self,
        thicknesses: Mapping[int, tuple[float, float]],
        velocities: Floats | None,
        swirls: bool,
    ) -> "MeshDesign":
        """Return this design with its first layers and strips.

        Args:
            thicknesses: The least and the greatest thickness of the diffusion layer by tag, in m.
            velocities: By cell of the base, or None with no flow. They show where the wakes go.
            swirls: Whether the flow may carry a wake across the way that the `velocities` point.
        """
        surface = self._surface
        demand = LayerDemand(surface, self.roles, thicknesses, velocities, swirls)
        is_electrode = np.isin(surface.tags, list(self.roles.electrodes))
        ungraded_widths = np.minimum(self._sizes, sizes.electrode_sizes(surface, is_electrode))
        strip_widths = np.full(len(self.strip_widths), np.inf)
        strip_widths[self._singular_ridges] = ungraded_widths[self._singular_ridges]
        # A flow blunts an electrode's flat edges, so in 3D their strips wait until they are needed.
        if velocities is not None and self.base.dimension == 3:
            graded_ridges = reentrant_ridges(surface)
        else:
            graded_ridges = self._singular_ridges
        strip_widths[graded_ridges] /= self._strip_ratio**_INITIAL_STRIPS
        return replace(self, layer_demand=demand, strip_widths=strip_widths)

    @property
    def min_cell_count(self) -> int:
        """A lower bound on the number of cells, which is known before the mesh is built."""
        return len(self.base.cells) if self.base.is_simplex else self._slices.cell_count

    @functools.cached_property
    def whole_base(self) -> WholeMesh:
        """The base with its regions joined up."""
        return join_seams(self.base)

    def build_best_candidate(self) -> tuple["MeshDesign", GradedMesh]:
        """Build the mesh, on another base if the layers have holes. Return its design, and it.

        One sliver on a curved wall can tear a hole in the layers, and another mesh of the same
        geometry will seldom have one.
        """
        best_design = self
        best_mesh = self.build()
        for attempt in range(1, _MAX_CANDIDATE_MESHES):
            if self.shape is None or not best_mesh.vertices_without_layers:
                break
            target_sizes = _CANDIDATE_SIZE_FACTOR**attempt * self._sizes
            base = self.shape.mesh_with_sizes(self.base, target_sizes)
            if base is None:
                break
            design = self._on_base(base, self.shape)
            mesh = design.build()
            if mesh.vertices_without_layers < best_mesh.vertices_without_layers:
                best_design = design
                best_mesh = mesh
        return best_design, best_mesh

    def build(self) -> GradedMesh:
        """Build the mesh: slice the base, or if it is of simplices, cut strips and add layers."""
        if not self.base.is_simplex:
            mesh, _ = self._slices.diced()
            mesh = resolve_narrow_features(mesh, self.hides_feature)
            return GradedMesh(mesh, parents=np.zeros(0, np.int64))
        stack = self._layer_stack
        skeleton = Skeleton.of(self.base)
        strips = cut_strips(skeleton, self.base.edges, self._strip_counts(), self._strip_ratio)
        lined = line_walls(self._surface, strips, stack, self._sizes, self.strip_widths)
        return GradedMesh(join_seams(lined.mesh), lined.parents, lined.vertices_without_layers)

    def refined(self, built: GradedMesh, errors: CellErrors, aim: RefinementTarget) -> "MeshDesign":
        """Return a finer design that should meet the `aim`.

        `built` is the mesh of this design, and `errors` are by its cells.
        """
        if self.base.is_simplex:
            return self._refined_simplices(built, errors, aim)
        base = BaseMesh(built.mesh, self.offsets)
        design = _ungraded_design(base, self.roles, self.hides_feature, shape=None)
        return design.sliced_for(errors, aim)

    def sliced_for(self, errors: CellErrors, aim: RefinementTarget) -> "MeshDesign":
        """Return this design with further slices, for intervals, quadrilaterals and hexahedra.

        `errors` are by cell of the base.
        """
        ends = self._axis_ends
        end_fractions, slice_counts = choose_slices(
            self.whole_base, errors, ends.is_at_wall(), ends.is_at_singular_edge(), aim
        )
        return replace(self, end_fractions=end_fractions, slice_counts=slice_counts)

    def _refined_simplices(
        self, built: GradedMesh, errors: CellErrors, aim: RefinementTarget
    ) -> "MeshDesign":
        """Refine the strips, the first layers and their growth, and then the base for the rest."""
        causes = attribute_errors(
            errors, built.mesh, built.parents, self.base, self._singular_ridges, self.roles
        )
        wall_error = sum(wall.error for wall in causes.walls.values())
        singular_error = causes.singular_edges.sum() + wall_error
        smooth_error = causes.cell_sizes.sum() + causes.growth
        flow_errors = aim.flow_error_factor * errors.undirected
        error_on_same_mesh = (
            aim.singular_error_factor * singular_error
            + aim.smooth_error_factor * smooth_error
            + flow_errors.sum()
        )
        if error_on_same_mesh <= aim.allowed:  # the higher degree does it all
            aim = replace(aim, allowed=math.inf)

        strip_widths, remaining_at_edges = self._narrower_strips(
            causes.singular_edges * aim.singular_error_factor, aim
        )
        demand, remaining_at_walls = budget.thinner_first_layers(
            self.layer_demand, causes.walls, self.base.dimension, aim
        )
        slowdowns, remaining_in_growth = budget.growth_slowdowns(
            causes.growth * aim.smooth_error_factor, aim
        )
        finer = replace(
            self,
            strip_widths=strip_widths,
            layer_demand=demand,
            slowdowns=self.slowdowns + slowdowns,
        )

        size_errors = aim.smooth_error_factor * causes.cell_sizes
        size_errors += np.bincount(built.parents, weights=flow_errors, minlength=len(size_errors))
        grading_error = remaining_at_edges + (remaining_at_walls + remaining_in_growth)
        allowed_error = budget.error_allowed_for_sizes(grading_error, aim)
        return finer._with_smaller_cells(size_errors, allowed_error, aim)

    def _narrower_strips(self, edge_errors: Floats, aim: RefinementTarget) -> tuple[Floats, float]:
        """Return the first strips' new widths, and the total that they leave of the `edge_errors`.

        Both arrays are by vertex.
        """
        is_singular = np.isfinite(self.strip_widths)
        extra_counts, remaining_error = budget.extra_strips(
            edge_errors, is_singular.sum(), self._strip_ratio, self.base.dimension, aim
        )
        # A strip is no wider than its cell, so narrowing starts from the lesser of the two.
        is_narrowed = (extra_counts > 0) & is_singular
        actual_widths = np.minimum(self.strip_widths, self._sizes)
        widths = np.where(is_narrowed, actual_widths, self.strip_widths)
        return widths / self._strip_ratio**extra_counts, remaining_error

    def _with_smaller_cells(
        self, errors: Floats, allowed_error: float, aim: RefinementTarget
    ) -> "MeshDesign":
        """Return this design on a base that leaves only `allowed_error` of the `errors`.

        These are by cell of the present base. The geometry is meshed again if it can be, and
        otherwise the base is bisected.
        """
        base = self.base
        cell_factors = sizes.size_factors(
            errors, aim.order, base.dimension, allowed_error, aim.max_size_ratio
        )
        vertex_factors = np.minimum(
            sizes.factors_at_vertices(base, cell_factors),
            self._size_factors_for_shape(aim.shape_error_factor),
        )
        if vertex_factors.min() == 1:
            return self._on_base(BaseMesh(self.whole_base, self.offsets), self.shape)

        finer = replace(self, strip_widths=self.strip_widths * vertex_factors)
        if self.shape is not None:
            target_sizes = sizes.limit_size_gradient(base, vertex_factors * self._sizes)
            remeshed = self.shape.mesh_with_sizes(base, target_sizes)
            if remeshed is not None:
                return finer._on_base(remeshed, self.shape)
        edge_factors = np.where(cell_factors < _BISECTION_THRESHOLD, cell_factors, np.inf)
        bisected = bisect_long_edges(self.whole_base, edge_factors * longest_edges(base))
        return finer._on_base(BaseMesh(bisected, self.offsets), shape=None)

    def _size_factors_for_shape(self, remaining_share: float) -> Floats | float:
        """Return the factor on each vertex's size that leaves this share of the surface's offsets.

        An offset is the distance from the mesh to the true surface.
        """
        if remaining_share >= 1 or not (self.shape and self.offsets):
            return 1.0
        surface_vertices = np.unique(self._surface.vertices)
        points = self.shape.frame.points(self.base.nodes[surface_vertices])
        offsets = np.zeros(len(self.base.vertices))
        offsets[surface_vertices] = np.linalg.norm(self.offsets.at(points), axis=1)
        # The share is taken of the mean offset, weighted by the offsets themselves.
        allowed_offset = remaining_share * (offsets @ offsets) / offsets.sum()
        offset_factors = allowed_offset / np.maximum(offsets, allowed_offset)
        return np.asarray(offset_factors ** (1 / _OFFSET_ORDER))

    def _on_base(self, base: BaseMesh, shape: RemeshableGeometry | None) -> "MeshDesign":
        """Return a design with the same layers and strips on another base of the same domain."""
        design = _ungraded_design(base, self.roles, self.hides_feature, shape)
        is_singular = np.isfinite(self.strip_widths)
        if is_singular.any():
            old_singular_points = scipy.spatial.KDTree(self.base.vertices[is_singular])
            _, nearest = old_singular_points.query(design.base.nodes[design._singular_ridges])
            design.strip_widths[design._singular_ridges] = self.strip_widths[is_singular][nearest]
        return replace(design, layer_demand=self.layer_demand, slowdowns=self.slowdowns)

    def _strip_counts(self) -> Integers:
        """Return how many strips lead from each vertex's size down to its first strip's width."""
        with np.errstate(divide="ignore"):  # an infinite width gives -inf, and so no strips
            counts = np.log(self._sizes / self.strip_widths) / np.log(self._strip_ratio)
        # The copies of a vertex on a seam take the same count, or the seam would not close.
        shared_counts = np.zeros(len(counts), int)
        np.maximum.at(shared_counts, self.uncut_vertices, np.rint(counts.clip(0)).astype(int))
        return shared_counts[self.uncut_vertices]

    @functools.cached_property
    def _surface(self) -> Surface:
        return Surface(self.base)

    @functools.cached_property
    def _singular_ridges(self) -> Integers:
        """The vertices of each singular ridge of the base."""
        return singular_ridges(self._surface, self.roles)

    @functools.cached_property
    def _sizes(self) -> Floats:
        """The size of the base's cells at each vertex, in m."""
        return sizes.vertex_sizes(self._surface)

    @property
    def _growth(self) -> float:
        """The ratio of each layer's height to the one below."""
        exponent = _SLOWDOWN_FACTOR**self.slowdowns
        return float(_SLOWEST_GROWTH * (_INITIAL_GROWTH / _SLOWEST_GROWTH) ** exponent)

    @property
    def _strip_ratio(self) -> float:
        """The ratio of each strip's width to that of the next narrower one."""
        return 1 + self._growth

    @functools.cached_property
    def _layer_stack(self) -> LayerStack:
        if self.layer_demand is None:
            diffusion_layers = DiffusionLayers.nowhere(self._surface)
        else:
            diffusion_layers = self.layer_demand.by_facet(self._surface)
        return choose_layer_stack(diffusion_layers, self._growth, self.strip_widths.min())

    @functools.cached_property
    def _axis_ends(self) -> AxisEnds:
        return AxisEnds(self._surface, self._singular_ridges)

    @functools.cached_property
    def _slices(self) -> Slices:
        """The slices that the layers, the strips and the errors ask for, all together."""
        grading_fractions = self._axis_ends.slice_fractions(
            self.strip_widths, self._layer_stack.max_first_heights
        )
        end_fractions = np.minimum(grading_fractions, self.end_fractions)
        slice_counts = np.broadcast_to(self.slice_counts, end_fractions.shape[:2])
        return Slices(self.whole_base, end_fractions, self._growth, slice_counts)


def _ungraded_design(
    base: BaseMesh,
    roles: BoundaryRoles,
    hides_feature: HiddenFeatureTest,
    shape: RemeshableGeometry | None,
) -> MeshDesign:
    """Make a base ready for grading, and return a design on it with no layers or strips."""
    mesh = base.mesh
    if mesh.is_simplex:
        mesh = resolve_narrow_features(mesh, hides_feature)
        mesh = halve_edges_between_singular_ridges(mesh, roles)
    cut = cut_apart(mesh, roles.bare)
    return MeshDesign(
        base=cut.mesh,
        uncut_vertices=cut.uncut_vertices,
        roles=roles,
        hides_feature=hides_feature,
        shape=shape,
        offsets=base.offsets,
        strip_widths=np.full(len(cut.uncut_vertices), np.inf),
    )
