"""The design of a graded mesh, and of a finer one from the errors that it left."""

import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree

from ..arrays import Floats, Integers
from ..offsets import SurfaceOffsets
from ..whole import WholeMesh
from . import sizes
from .aim import Aim, CellErrors
from .bases import Base, TrueShape, bisected, halved, longest_edges
from .causes import Causes, causes_of
from .cutting import cut_apart, joined
from .edges import strips
from .features import Roles, Wanted, none_wanted, reentrant_ridges, singular_ridges
from .layers import Layers, lined
from .narrowing import Hiding, showing_features
from .simplices import Skeleton, is_among
from .surface import Surface
from .tensor.dicing import Slices, axis_edges
from .tensor.sheets import sheet_slices

_FIRST = 0.4  # of the diffusion layer, for the first layer of cells
_DEEPEST = 4.0  # times the diffusion layer, which the layers of cells span
_GROWTH = 3.0  # from each layer's height to the next
_OUTER = 0.6  # of the growth's logarithm, beyond the diffusion layer
_SLOWER = 0.8  # of the growth's logarithm, in each step of the fineness
_GROWTH_LEAVES, _MOST_STEPS = 0.5, 3  # of the error, in each such step; and those of one pass
_STILL = 0.55  # of the size of an electrode's cells, where no flow keeps the fields near the wall
_TRIES = 3  # meshes of a geometry, among which the one with the most whole layers is taken
_ABRUPT, _MOST_ABRUPT = 0.7, 0.05  # of a size, and the share of vertices that may want less
_MOST_EVENING = 4  # times the cells
_SHAPE_ORDER = 4  # a curved cell's offset falls as its size to this power, or faster

# Shares of the error that a pass may leave. Strips and first layers are cheap, as each new one cuts
# the error by a fixed factor.
_FOR_EDGES, _FOR_WALLS, _FOR_GROWTH, _LEAST_FOR_SIZES = 0.2, 0.2, 0.35, 0.5
# By dimension, for one pass: the most new strips, and the range of a first layer's factor.
_MOST_NEW_STRIPS = {2: 4, 3: 2}
_THINNING = {2: (1 / 50, 1 / 3), 3: (1 / 9, 1 / 2)}


@dataclass(frozen=True)
class Graded:
    """A mesh, and if it is of simplices, the cell of the base that each comes from. `bare` counts
    the vertices of the base at which no layers would fit."""

    mesh: WholeMesh
    parents: Integers
    bare: int = 0


@dataclass(frozen=True)
class Design:
    """Layers and strips are built on a `base`, whose cells are about as wide as they are long.

    The base is cut apart between its regions.

    Attributes:
        twins: By vertex, its number before that.
        shape: What the base was meshed from, if it can be meshed again.
        offsets: How far the base lies from the true surface.
        widths: By vertex, that of the first strip if it is on a singular edge.
        parts, thinnest: How its cells are sliced, as for `Slices`, beyond what the layers and the
            strips need. Simplices are not.
        fineness: How many times the growth of the layers and the strips has been slowed.
    """

    base: WholeMesh
    twins: Integers
    roles: Roles
    hiding: Hiding
    shape: TrueShape | None
    offsets: SurfaceOffsets | None
    widths: Floats
    parts: Integers | int = 1
    thinnest: Floats | float = np.inf
    wanted: Wanted | None = None
    fineness: float = 0.0

    @staticmethod
    def first(
        drawn: Base,
        roles: Roles,
        hiding: Hiding,
        shape: TrueShape | None,
        scale: float,
        is_still: bool,
    ) -> "Design":
        """The coarsest that suits the electrodes' shapes, times `scale`. It has no layers yet."""
        mesh = drawn.mesh
        if not mesh.is_simplex:
            return replace(_on(drawn, roles, hiding, None), parts=round(1 / scale))
        surface = Surface(mesh)
        near = scale * sizes.electrode_sizes(surface, np.isin(surface.tags, list(roles.electrodes)))
        near *= _STILL if is_still and mesh.dimension == 3 else 1
        if shape:
            wanted = np.minimum(near, scale * sizes.overall_size(surface))
            if mesh.dimension == 2:  # where small cells around a corner cost little
                wanted[singular_ridges(surface, roles)] /= 2
            if base := shape.meshed(mesh, sizes.smoothed(mesh, wanted)):
                return _on(_evened(base, shape), roles, hiding, shape)
        return _on(replace(drawn, mesh=_bisected_to(mesh, near, scale)), roles, hiding, None)

    def with_layers(
        self,
        thicknesses: Mapping[int, tuple[float, float]],
        velocities: Floats | None,
        swirls: bool,
    ) -> "Design":
        """The arguments are those of `Wanted`."""
        wanted = Wanted(self._surface, self.roles, thicknesses, velocities, swirls)
        ridges, widths = self._ridges, np.full(len(self.widths), np.inf)
        is_electrode = np.isin(self._surface.tags, list(self.roles.electrodes))
        usual = np.minimum(self._sizes, sizes.electrode_sizes(self._surface, is_electrode))
        widths[ridges] = usual[ridges]
        # A flow blunts an electrode's flat edges, so in 3D their strips wait until they are needed.
        is_blunt = velocities is not None and self.base.dimension == 3
        widths[reentrant_ridges(self._surface) if is_blunt else ridges] /= self._ratio**2
        return replace(self, wanted=wanted, widths=widths)

    @property
    def fewest_cells(self) -> int:
        """Known before the mesh is built."""
        return len(self.base.cells) if self.base.is_simplex else self._slices.cell_count

    def realised(self) -> tuple["Design", Graded]:
        """A design like this, and its mesh. One sliver on a curved wall can tear a hole in the
        layers, and another mesh of the same geometry will seldom have one."""
        tried = [(self, self.build())]
        while self.shape and tried[-1][1].bare and len(tried) < _TRIES:
            if base := self.shape.meshed(self.base, 0.97 ** len(tried) * self._sizes):
                other = self._moved_to(base, self.shape)
                tried.append((other, other.build()))
            else:
                break
        return min(tried, key=lambda pair: pair[1].bare)

    def build(self) -> Graded:
        if not self.base.is_simplex:
            mesh = showing_features(self._slices.diced()[0], self.hiding)
            return Graded(mesh, np.zeros(0, np.int64))
        base, layers = self.base, self._layers
        with np.errstate(divide="ignore"):
            levels = np.log(self._sizes / self.widths) / np.log(self._ratio)
        shared = np.zeros(len(levels), int)
        np.maximum.at(shared, self.twins, np.rint(levels.clip(0)).astype(int))
        cut = strips(Skeleton.of(base), base.edges, shared[self.twins], self._ratio)
        mesh, skeleton, bare = lined(self._surface, cut, layers, self._sizes, self.widths)
        return Graded(joined(mesh), skeleton.cells.origins, bare)

    def refined(self, built: Graded, errors: CellErrors, aim: Aim) -> "Design":
        """`errors` are by cell of what this design `built`."""
        if not self.base.is_simplex:
            finer = _on(Base(built.mesh, self.offsets), self.roles, self.hiding, None)
            return finer.sliced_for(errors, aim)
        causes = causes_of(errors, built.mesh, built.parents, self.base, self._ridges, self.roles)
        singular = causes.edges.sum() + sum(wall.error for wall in causes.walls.values())
        smooth = causes.sizes.sum() + causes.growth
        of_flow = aim.flow_left * errors.undirected
        expected = aim.singular_left * singular + aim.smooth_left * smooth + of_flow.sum()
        if expected <= aim.allowed:  # the degree does it all
            aim = replace(aim, allowed=math.inf)
        widths, left = self._narrower_strips(causes.edges * aim.singular_left, aim)
        wanted, of_walls = self._thinner_layers(causes, aim)
        steps, of_growth = _slower_growth(causes.growth * aim.smooth_left, aim)
        left += of_walls + of_growth
        finer = replace(self, widths=widths, wanted=wanted, fineness=self.fineness + steps)
        of_sizes = aim.smooth_left * causes.sizes
        of_sizes += np.bincount(built.parents, of_flow, len(of_sizes))
        return finer._shrunk(of_sizes, max(aim.allowed - left, _LEAST_FOR_SIZES * aim.allowed), aim)

    def sliced_for(self, errors: CellErrors, aim: Aim) -> "Design":
        """For intervals, quadrilaterals and hexahedra. `errors` are by cell of the base."""
        at_ridges = self._across_edges(np.isin(self._axis_edges, self._ridges), False).any(axis=2)
        at_walls = np.zeros_like(at_ridges)
        at_walls[self._sides_of_facets[1:]] = True
        thinnest, parts = sheet_slices(self.whole_base, errors, at_walls, at_ridges, aim)
        return replace(self, thinnest=thinnest, parts=parts)

    def _narrower_strips(self, errors: Floats, aim: Aim) -> tuple[Floats, float]:
        """The widths, and the error that they leave, which is in proportion to them."""
        each = _FOR_EDGES * aim.allowed / max(np.isfinite(self.widths).sum(), 1)
        is_needed = (errors.sum() > _FOR_EDGES * aim.allowed) * (errors > each)
        levels = np.ceil(np.log(np.maximum(errors / each, 1)) / np.log(self._ratio)) * is_needed
        levels = levels.clip(aim.largest_ratio < 1, _MOST_NEW_STRIPS[self.base.dimension])
        is_narrowed = (levels > 0) & np.isfinite(self.widths)
        widths = np.where(is_narrowed, np.minimum(self.widths, self._sizes), self.widths)
        return widths / self._ratio**levels, float(errors @ self._ratio**-levels)

    def _thinner_layers(self, causes: Causes, aim: Aim) -> tuple[Wanted | None, float]:
        """What is wanted of the layers, and the error that the first ones then leave."""
        wanted, left = self.wanted, 0.0
        total = sum(wall.error for wall in causes.walls.values()) * aim.singular_left
        is_needed = total > _FOR_WALLS * aim.allowed
        each = _FOR_WALLS * aim.allowed / max(len(causes.walls), 1)
        for tag, wall in causes.walls.items():
            error = wall.error * aim.singular_left
            if wanted and is_needed and error > each:
                factor = np.clip(each / error, *_THINNING[self.base.dimension])
                first = min(factor * wall.thickness, wall.width / _DEEPEST)
                wanted = wanted.thinner(tag, first / _FIRST, wall.width / _DEEPEST)
                error *= factor
            left += error
        return wanted, left

    def _shrunk(self, errors: Floats, allowed: float, aim: Aim) -> "Design":
        """With a base that leaves only an error of `allowed` of these, which are by its cells."""
        base, corners = self.base, self.base.corners
        factors = sizes.shrinkage(errors, aim.order, base.dimension, allowed, aim.largest_ratio)
        logarithms = np.bincount(corners.ravel(), np.log(factors).repeat(corners.shape[1]))
        around = np.exp(logarithms / np.bincount(corners.ravel()))
        if base.dimension == 2:  # where a corner's own error is not worth weighing
            np.minimum.at(around, corners, factors[:, None])
        around = np.minimum(around, self._for_shape(aim.shape_left))
        if around.min() == 1:
            return self._moved_to(Base(self.whole_base, self.offsets), self.shape)
        finer = replace(self, widths=self.widths * around)
        wanted = sizes.smoothed(base, around * self._sizes)
        if self.shape and (meshed := self.shape.meshed(base, wanted)):
            return finer._moved_to(meshed, self.shape)
        longest = np.where(factors < 0.9, factors, np.inf) * longest_edges(base)
        return finer._moved_to(Base(bisected(self.whole_base, longest), self.offsets), None)

    def _for_shape(self, left: float) -> Floats | float:
        """By vertex, the factor on its size that leaves that share of the offsets."""
        if left >= 1 or not (self.shape and self.offsets):
            return 1.0
        on_surface = np.unique(self._surface.vertices)
        places = self.shape.frame.points(self.base.nodes[on_surface])
        offsets = np.zeros(len(self.base.vertices))
        offsets[on_surface] = np.linalg.norm(self.offsets.at(places), axis=1)
        allowed = left * (offsets @ offsets) / offsets.sum()
        return np.asarray((allowed / np.maximum(offsets, allowed)) ** (1 / _SHAPE_ORDER))

    def _moved_to(self, base: Base, shape: TrueShape | None) -> "Design":
        """The same layers and strips on another base."""
        moved = _on(base, self.roles, self.hiding, shape)
        is_singular = np.isfinite(self.widths)
        if is_singular.any():
            places = KDTree(self.base.vertices[is_singular])
            nearest = places.query(moved.base.nodes[moved._ridges])[1]
            moved.widths[moved._ridges] = self.widths[is_singular][nearest]
        return replace(moved, wanted=self.wanted, fineness=self.fineness)

    @functools.cached_property
    def whole_base(self) -> WholeMesh:
        return joined(self.base)

    @functools.cached_property
    def _surface(self) -> Surface:
        return Surface(self.base)

    @functools.cached_property
    def _ridges(self) -> Integers:
        return singular_ridges(self._surface, self.roles)

    @functools.cached_property
    def _sizes(self) -> Floats:
        return sizes.present_sizes(self._surface)

    @property
    def _growth(self) -> float:
        return float(1.3 * (_GROWTH / 1.3) ** _SLOWER**self.fineness)

    @property
    def _ratio(self) -> float:
        """That of each strip's width to the next."""
        return 1 + self._growth

    @functools.cached_property
    def _layers(self) -> Layers:
        surface = self._surface
        found = self.wanted.on(surface) if self.wanted else None
        thicknesses, is_wake = found or (none_wanted(surface), np.zeros(len(surface.tags), bool))
        if not thicknesses[:, 1].any():
            return Layers(np.ones(1), thicknesses[:, 0], thicknesses[:, 1], np.ones(len(is_wake)))
        # Where a profile bends into the bulk, its layers have to grow more slowly.
        thinnest, bend = _FIRST * thicknesses[:, 0], thicknesses[:, 1]
        middle, outer = bend[bend > 0].min(), self._growth**_OUTER
        with np.errstate(divide="ignore"):
            tops = np.rint(np.log(_DEEPEST * bend / middle) / np.log(outer))
        lowest = np.log(min(thinnest.min(), self.widths.min()) / middle) / np.log(self._growth)
        below, above = np.arange(np.floor(lowest), 0), np.arange(tops.max() + 1)
        heights = middle * np.concatenate([self._growth**below, outer**above])
        deepest = middle * outer**tops
        # A wake has no gradient at the wall.
        return Layers(heights, thinnest, deepest, np.where(is_wake, self._growth, 1))

    @functools.cached_property
    def _axis_edges(self) -> Integers:
        return axis_edges(self.base)

    @functools.cached_property
    def _sides_of_facets(self) -> tuple[Integers, Integers, Integers, Integers]:
        """Each outer facet's number and its cell, and the axis and the end at which it lies."""
        surface = self._surface
        edges = self._axis_edges[surface.cells, ..., None]
        on_side = (edges == surface.vertices[:, None, None, None]).any(axis=-1)
        facets, axes, ends = np.nonzero(on_side.all(axis=2))
        return facets, surface.cells[facets], axes, ends

    def _across_edges(self, values: np.ndarray, instead: float) -> np.ndarray:
        """`values` are by cell, axis, edge and end. Those along a singular edge do not count."""
        if self.base.dimension < 3:
            return values
        return np.where(is_among(self._axis_edges, self._ridges)[..., None], instead, values)

    @functools.cached_property
    def _slices(self) -> Slices:
        lengths = self.base.lengths(self._axis_edges)
        of_strips = self.widths[self._axis_edges] / lengths[..., None]
        thinnest = np.minimum(self._across_edges(of_strips, np.inf).min(axis=2), self.thinnest)
        facets, cells, axes, ends = self._sides_of_facets
        firsts = self._layers.slack * self._layers.thinnest
        fractions = firsts[facets] / lengths[cells, axes].mean(axis=1)
        np.minimum.at(thinnest, (cells, axes, ends), fractions)
        parts = np.broadcast_to(self.parts, thinnest.shape[:2])
        return Slices(self.whole_base, thinnest, self._growth, parts)


def _slower_growth(error: float, aim: Aim) -> tuple[int, float]:
    """By how many steps the fineness has to rise, and the error that this leaves."""
    needed = math.log(max(error / (_FOR_GROWTH * aim.allowed), 1), 1 / _GROWTH_LEAVES)
    steps = max(min(math.ceil(needed), _MOST_STEPS), aim.largest_ratio < 1)
    return steps, error * _GROWTH_LEAVES**steps


def _on(base: Base, roles: Roles, hiding: Hiding, shape: TrueShape | None) -> Design:
    """An edge that joins two singular ones is halved, so that each end can have its strips."""
    mesh = base.mesh
    if mesh.is_simplex:
        mesh = showing_features(mesh, hiding)
        cut = cut_apart(mesh, roles.bare)
        ridges = cut.twins[singular_ridges(Surface(cut.mesh), roles)]
        chords = mesh.edges[np.isin(mesh.edges, ridges).all(axis=1)]
        mesh = halved(mesh, chords[~is_among(chords, ridges)] if mesh.dimension == 3 else chords)
    cut = cut_apart(mesh, roles.bare)
    widths = np.full(len(cut.twins), np.inf)
    return Design(cut.mesh, cut.twins, roles, hiding, shape, base.offsets, widths)


def _evened(base: Base, shape: TrueShape) -> Base:
    """gmsh puts small cells on a tight curve, and large ones right beside them. The slivers between
    those are inaccurate, and slow to solve on."""
    own = sizes.present_sizes(Surface(base.mesh))
    even = sizes.smoothed(base.mesh, own)
    is_abrupt = np.mean(even < _ABRUPT * own) > _MOST_ABRUPT
    # Along a narrow fillet, even sizes would take far more cells than they are worth.
    growth = np.mean(((own / even) ** base.mesh.dimension)[base.mesh.corners])
    return (is_abrupt and growth < _MOST_EVENING and shape.meshed(base.mesh, even)) or base


def _bisected_to(mesh: WholeMesh, near: Floats, scale: float) -> WholeMesh:
    for _ in range(round(-np.log2(scale))):
        mesh = halved(mesh, mesh.edges)
    while np.isfinite(near).any():
        near = sizes.smoothed(
            mesh, np.pad(near, (0, len(mesh.vertices) - len(near)), constant_values=np.inf)
        )
        finer = bisected(mesh, 2 * near[mesh.corners].mean(axis=1))
        if finer is mesh:
            break
        mesh = finer
    return mesh
