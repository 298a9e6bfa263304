"""Makes the mesh and chooses the degree for each pass toward a tolerance.

Rank 0 grades the mesh, and the ranks share it out. Every method here is collective.
"""

import dataclasses
import functools
import math
from collections.abc import Callable
from typing import TypeVar

import numpy as np
import ufl
from dolfinx import fem
from mpi4py import MPI

from ...cell.layers import INSIDE_FACES, Thicknesses, are_within, faces_of
from ...errors import InputError
from ...fem.geometry import is_simplex
from ...fem.integrals import assemble_owned_entries
from ...fem.jit import Compiler
from ...flow.equations import DEGREE as FLOW_DEGREE
from ...flow.field import FlowField, needs_flow_field
from ...meshing.arrays import Floats
from ...meshing.checks.tangles import refuse_tangled
from ...meshing.domain import UNLISTED, Domain
from ...meshing.grading.aim import CellErrors, RefinementTarget
from ...meshing.grading.bases import BaseMesh, RemeshableGeometry
from ...meshing.grading.cutting import SEAM
from ...meshing.grading.design import MeshDesign
from ...meshing.grading.features import BoundaryRoles
from ...meshing.grading.zones import in_every_zone, without_zones
from ...meshing.search.narrow_features import cells_hiding_features
from ...meshing.tagging.boundaries import tags_by_key
from ...meshing.whole import (
    WholeMesh,
    distribute_whole_mesh,
    gather_in_input_order,
    gather_whole_mesh,
)
from ...model.boundaries import Collector, Interface, Reservoir, Symmetry, Wall
from ...model.case import Case
from ...model.flow import STOKES, is_computed
from ...model.meshes import MeshFile
from ...model.variants.planes import on_axes
from ...parallel import shared_errors
from ...physics.entry import expected_layers, liquid_velocity, outline
from ..messages import Messages
from ..preparation.mesh_source import source_of
from ..preparation.places import given_fields, hidden_share
from ..preparation.preparation import Preparation
from ..preparation.size import flow_degree_beside, size_on, too_large
from .resolution import Need, Resolution

T = TypeVar("T")

# Beyond these, smaller cells pay better than a higher degree.
_HIGHEST = {"interval": 5, "triangle": 4, "quadrilateral": 4, "tetrahedron": 3, "hexahedron": 3}
_TIGHT = 0.005  # below this tolerance, a higher degree pays from the start
# By dimension: a pass that may leave only so little of the error raises the degree.
_FAR = {1: 0.15, 2: 0.15, 3: 0.45}
_PATIENCE = 2  # passes at one degree, after which it rises anyway
_SMOOTH_LEFT = 0.25  # of a smooth error, at the next degree
_FLOW_LEFT = 0.35  # of a quadratic flow's estimated error, with a cubic one
_MUCH = 0.25  # of the error
_EVERYWHERE = {1: 0.5, 2: 0.7, 3: 0.85}  # by dimension, the factor on all sizes if steering fails
_RETREATS = 3  # ever more modest aims, among which the first that fits is taken


class Meshes:
    """`thicknesses` are those of the layers that its meshes are made for."""

    def __init__(
        self, case: Case, preparation: Preparation, compiler: Compiler, messages: Messages
    ) -> None:
        self._case, self._compiler = case, compiler
        self._comm = preparation.coarse.mesh.comm
        self._drawn = preparation.coarse
        self._offsets = preparation.tagged.offsets
        self._zoned = preparation.placed.zoned
        self._shape = _true_shape(case, preparation, messages)
        self._is_remeshed = bool(self._shape) and is_simplex(self._drawn.mesh)
        self._narrow: set[str] = set()  # the keys of the fields that have had a hidden feature
        self.thicknesses: Thicknesses = {}
        self.obstacle = ""  # why there is no finer pass

    def first(self, case: Case, given: Resolution | None, need: Need | None) -> Resolution | None:
        """Its layers are for this case, and for those that it was asked for before. If the mesh as
        `given` has shown a `need`, that is heeded where its cells remain. With None, see
        `obstacle`."""
        self._case, numerics = case, case.discretization
        whole, scale = gather_whole_mesh(self._zoned), 0.5**case.mesh.refine
        asked = self._roles, self._hiding, self._shape, scale, case.flow is None
        plain = self._on_root(
            lambda: MeshDesign.first(BaseMesh(whole, self._offsets), *asked) if whole else None
        )
        layered = self._with_layers(plain)
        degrees = sorted({1, self._first_degree}, reverse=True)
        degrees = degrees if numerics.chooses_degree else [numerics.degree]
        designs = [layered, plain]
        if given and need and not (is_simplex(self._drawn.mesh) or case.mesh.refine):
            errors = _in_rows(given.domain, need)
            aim = self._aim(need, given.degree, degrees[0], errors)
            if given.domain.cell_count == self._drawn.cell_count and not need.is_blind:
                sliced = self._on_root(lambda: layered and layered.sliced_for(errors, aim))
                designs.insert(0, sliced)
        for design in designs:
            for degree in degrees:
                if found := self._resolution(design, degree):
                    return found
        return None

    def finer(self, case: Case, last: Resolution, need: Need) -> Resolution | None:
        """With None, see `obstacle`."""
        self._case = case
        errors = _in_rows(last.domain, need)
        degree = last.degree + self._raises_degree(last, need)
        for _ in range(_RETREATS):
            aim = self._aim(need, last.degree, degree, errors)
            refine = functools.partial(_refined, last, errors, aim)
            if found := self._resolution(self._on_root(refine), degree):
                count = last.passes_at_degree + 1 if degree == last.degree else 1
                return dataclasses.replace(found, passes_at_degree=count)
            if degree == last.degree:
                need = dataclasses.replace(need, left=math.sqrt(need.left))
            degree = last.degree
        return None

    def suit(self, thicknesses: Thicknesses) -> bool:
        """Whether the layers will do for these too. If not, the next `first` mesh's will."""
        return are_within(thicknesses, self.thicknesses)

    @property
    def _first_degree(self) -> int:
        if self._drawn.dimension == 3:
            return 2 if self._is_remeshed else 1
        is_tight = (self._case.discretization.tolerance or 0) < _TIGHT
        return 3 if self._is_remeshed and is_tight else 2

    def _raises_degree(self, last: Resolution, need: Need) -> bool:
        kind = last.domain.mesh.topology.cell_name()
        highest = _HIGHEST[kind]
        if kind == "hexahedron" and outline(self._case).has_volume_electrodes:
            highest = 1  # at degree 2, the smoother of the tied fields costs 11 times as much
        is_slow = need.left < _FAR[last.domain.dimension] or last.passes_at_degree >= _PATIENCE
        return self._case.discretization.chooses_degree and last.degree < highest and is_slow

    def _aim(
        self, need: Need, degree: int, next_degree: int, errors: CellErrors
    ) -> RefinementTarget:
        rises = next_degree > degree
        of_flow, of_next_flow = (
            flow_degree_beside(self._case, self._drawn, own) for own in (degree, next_degree)
        )
        # A cubic flow's estimate comes from the quadratic one, and falls no faster.
        is_flows = errors.undirected.sum() > _MUCH * errors.total
        pace = min(next_degree, FLOW_DEGREE) if is_flows else next_degree
        return RefinementTarget(
            allowed=need.left * errors.total,
            order=min(2 * pace, pace + 2),
            smooth_error_factor=_SMOOTH_LEFT if rises else 1,
            singular_error_factor=(degree / next_degree) ** 2 if rises else 1,
            flow_error_factor=_FLOW_LEFT if of_next_flow > of_flow else 1,
            shape_error_factor=need.shape_error_factor,
            max_size_ratio=_EVERYWHERE[self._drawn.dimension] if need.is_blind else 1,
        )

    def _hiding(self, mesh: WholeMesh) -> np.ndarray:
        """Only rank 0 calls it."""
        corners = self._drawn.frame.points(mesh.nodes[mesh.corners])
        fields = [
            dataclasses.replace(field, is_narrow=field.key in self._narrow)
            for field in given_fields(self._case, self._drawn)
        ]
        cells = mesh.cell_type, corners, mesh.sides
        found = cells_hiding_features(fields, *cells, hidden_share(self._case), MPI.COMM_SELF)
        self._narrow |= found.keys()
        return np.asarray(sum(found.values(), np.zeros((len(corners), mesh.dimension))) > 0)

    @property
    def _roles(self) -> BoundaryRoles:
        def tags(*kinds: type) -> list[int]:
            own = (self._drawn.tags[b.name] for b in self._case.boundaries if isinstance(b, kinds))
            return [zoned for tag in own for zoned in in_every_zone(tag)]

        walls = [UNLISTED, *(tag for tag in tags(Wall) if tag not in tags(Symmetry))]
        bare = [self._drawn.regions[name] for name in outline(self._case).regions_with_jumps]
        return BoundaryRoles(tags(Interface), tags(Interface, Reservoir, Collector), walls, bare)

    def _with_layers(self, plain: MeshDesign | None) -> MeshDesign | None:
        """A computed flow's shear is taken from Stokes flow, which is quick and near enough."""
        domain = self._distributed(plain.whole_base if plain else None)
        compiler = self._compiler
        case = on_axes(self._case, domain.frame.axes)
        swirls = is_computed(case.flow)
        if case.flow and swirls:
            case = dataclasses.replace(case, flow=dataclasses.replace(case.flow, model=STOKES))
        if needs_flow_field(case):
            flow = FlowField(domain, compiler, lambda line: None)
            flow.follow(case)
            case = flow.applied(case)
        layers = expected_layers(case, domain, compiler)
        wanted = dict(layers.diffusion)
        for name, earlier in self.thicknesses.items():
            wanted[name] = earlier.including(wanted.get(name, earlier))
        self.thicknesses, velocities = wanted, None
        if case.flow and domain.dimension > 1:
            velocities = gather_in_input_order(domain, _momenta(case, domain, compiler))
        tags = {faces_of(name): SEAM + tag for name, tag in domain.regions.items()} | {
            **domain.tags
        }
        tags[INSIDE_FACES] = SEAM
        by_tag = {
            tag: pair
            for name, pair in wanted.items()
            for tag in (in_every_zone(tags[name]) if name in self._drawn.tags else [tags[name]])
        }
        for supplier, shell in layers.shells.items():
            by_tag[SEAM + supplier] = shell.including(by_tag.get(SEAM + supplier, shell))
        return self._on_root(lambda: plain and plain.with_layers(by_tag, velocities, swirls))

    def _resolution(self, design: MeshDesign | None, degree: int) -> Resolution | None:
        """None if it would not fit."""
        if not self._fits(degree, design.min_cell_count if design else None):
            return None
        with shared_errors(self._comm):
            design, built = design.build_best_candidate() if design else (None, None)
        if not self._fits(degree, len(built.mesh.cells) if built else None):
            return None
        domain = self._distributed(built.mesh if built else None)
        try:
            refuse_tangled(domain.mesh, domain.frame)
        except InputError:  # the drawing has passed this check, so the fault is not the user's
            self.obstacle = "Its cells would be too thin to tell their corners apart."
            return None
        domain = dataclasses.replace(domain, offsets=self._comm.bcast(design and design.offsets))
        return Resolution(domain, degree, size_on(self._case, domain, degree), design, built)

    def _distributed(self, mesh: WholeMesh | None) -> Domain:
        return distribute_whole_mesh(mesh and without_zones(mesh), self._drawn)

    def _fits(self, degree: int, cells: int | None) -> bool:
        """Rank 0 knows the number of `cells`."""
        size = size_on(self._case, self._drawn, degree, self._comm.bcast(cells))
        obstacle = too_large(self._case, size)
        self.obstacle = obstacle or self.obstacle
        return not obstacle

    def _on_root(self, make: Callable[[], T | None]) -> T | None:
        with shared_errors(self._comm):
            made = make() if self._comm.rank == 0 else None
        return made


def _true_shape(
    case: Case, preparation: Preparation, messages: Messages
) -> RemeshableGeometry | None:
    """The geometry, if every border of the case is drawn in it, so that any mesh of it will do."""
    source, tagged, placed = source_of(case), preparation.tagged, preparation.placed
    if placed.is_cut or not (tagged.faces and isinstance(source, MeshFile)):
        return None
    zoned, comm = placed.zoned, placed.domain.mesh.comm
    faces = tags_by_key(tagged.faces(), zoned.facet_tags.values, comm)
    kinds = tags_by_key(tagged.cell_kinds(), zoned.cell_regions, comm)
    if any(tags[1:] for tags in (*faces.values(), *kinds.values())):
        return None
    face_tags = {face: tags[0] for face, tags in faces.items()}
    kind_tags = {kind: tags[0] for kind, tags in kinds.items()}
    return RemeshableGeometry(source, zoned.frame, face_tags, kind_tags, messages.detail)


def _in_rows(domain: Domain, need: Need) -> CellErrors:
    """Rank 0 gets those of all cells, and the others none."""
    errors = need.errors
    directed, undirected = (
        gather_in_input_order(domain, own) for own in (errors.directed, errors.undirected)
    )
    if directed is None or undirected is None:
        return CellErrors(errors.directed[:0], errors.undirected[:0])
    return CellErrors(directed, undirected)


def _refined(last: Resolution, errors: CellErrors, aim: RefinementTarget) -> MeshDesign:
    assert last.design and last.built
    return last.design.refined(last.built, errors, aim)


def _momenta(case: Case, domain: Domain, compiler: Compiler) -> Floats:
    """The integral of the velocity over each owned cell."""
    space = fem.functionspace(domain.mesh, ("DG", 0, (domain.dimension,)))
    form = ufl.dot(liquid_velocity(case, domain), ufl.TestFunction(space)) * ufl.dx(degree=2)
    cells = space.dofmap.list[: space.dofmap.index_map.size_local, 0]
    return np.asarray(
        assemble_owned_entries(compiler.form(form)).reshape(-1, domain.dimension)[cells]
    )
