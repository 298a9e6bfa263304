"""Makes the mesh and chooses the degree for each pass toward a tolerance.

Rank 0 grades the mesh, and the ranks share it out. Every method here is collective.
"""

import dataclasses
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
import ufl
from dolfinx import fem
from mpi4py import MPI

from ..errors import InputError
from ..fem.geometry import is_simplex
from ..fem.integrals import vector_of
from ..fem.jit import Compiler
from ..flow.field import FlowField, needs_flow_field
from ..meshing.arrays import Floats
from ..meshing.binding import tags_by_key
from ..meshing.domain import UNLISTED, Domain
from ..meshing.frame import bounds
from ..meshing.grading.bases import TrueShape
from ..meshing.grading.cutting import SEAM
from ..meshing.grading.design import Aim, Design, Graded
from ..meshing.grading.features import Roles
from ..meshing.grading.zones import in_every_zone, without_zones
from ..meshing.mapping import facet_corners
from ..meshing.tangles import refuse_tangled
from ..meshing.whole import WholeMesh, distributed, gathered, in_rows
from ..model.boundaries import Collector, Interface, Reservoir, Symmetry, Wall
from ..model.case import Case, collectors_of, electrodes_of, membranes_of, solids_of
from ..model.flow import STOKES, is_computed
from ..model.meshes import DolfinxMesh, MeshFile
from ..model.parts import holds_functions
from ..model.planes import on_axes
from ..model.settings import MAX_DEGREE
from ..model.studies import Sweep
from ..parallel import shared_errors
from ..physics.characteristics import measure_case
from ..physics.coefficients import Coefficients
from ..physics.junctions import INSIDE_MEMBRANES
from ..physics.scaling import choose_scales
from ..physics.survey import faces_of
from ..physics.thickness import reacting_shells, thin_layers
from .mesh_source import source_of
from .messages import Messages
from .preparation import Preparation, prepare
from .size import Size, size_on

T = TypeVar("T")
Thicknesses = Mapping[str, tuple[float, float]]

# Beyond these, smaller cells pay better than a higher degree.
_HIGHEST = {"interval": 5, "triangle": 4, "quadrilateral": 4, "tetrahedron": 2, "hexahedron": 3}
# By dimension: the most that a pass leaves of the error of the one before, and the most that a size
# keeps if the degree stays, and in a computed flow. Each step costs more in 3D, so it is shorter.
_CONTRACTION = {1: 0.4, 2: 0.4, 3: 0.5}
_FROM_LINEAR = 0.25  # the contraction from degree 1 to 2
_SHRINK, _SHRINK_FLOW = {1: 0.75, 2: 0.75, 3: 0.88}, {2: 0.75, 3: 0.82}
_TIGHT = 0.005  # below this tolerance, a higher degree pays from the start
# Layers of tetrahedra are most of a mesh. At fineness 1 they leave under a tenth of the first
# figure, and each further step leaves the second figure of that.
_LAYERS_MEET, _LAYERS_LEAVE = 0.01, 0.3
_MARGIN = 0.65  # of the tolerance, which a pass of tetrahedra aims for
_LEAST_FOCUS, _MOST_GROWTH = 1.3, 5.5  # of its cells: over even shrinking, and over the pass before
_ROOM = 3  # times the first pass's size, which the second needs


@dataclass(frozen=True)
class Resolution:
    """It is meant to leave at most `contraction` of the error before it. Only rank 0 has the
    `design` and what was `built` from it. If only smaller tetrahedra set it apart from the one
    before, the `stride` is the logarithm of the factor by which the base's cells have grown in
    number."""

    domain: Domain
    degree: int
    size: Size
    contraction: float
    boxes: Mapping[str, tuple[Floats, Floats]]  # around each electrode, the same in every pass
    design: Design | None
    built: Graded | None
    stride: float = 0.0


class Meshes:
    """`thicknesses` are those of the layers that its meshes are made for."""

    def __init__(self, case: Case, comm: MPI.Comm, compiler: Compiler, messages: Messages) -> None:
        self._case, self._comm, self._compiler = case, comm, compiler
        preparation = prepare(case, comm, messages)
        self._drawn = drawn = preparation.coarse
        self._is_fixed = isinstance(case.mesh, DolfinxMesh) and holds_functions(case)
        self._zoned = preparation.placed.zoned
        self._shape = _true_shape(case, preparation, messages)
        self.boxes = {e.name: _box(drawn, e.name) for e in electrodes_of(case)}
        whole = bounds(drawn.mesh.geometry.x[:, : drawn.dimension], comm)
        self.boxes |= {collector.name: whole for collector in collectors_of(case)}
        self.thicknesses: Thicknesses = {}
        self._tolerance = case.discretization.tolerance or 0
        self.obstacle = ""  # why there is no finer pass

    def first(self, case: Case) -> Resolution:
        """Its layers are for this case, and for those that it was asked for before."""
        self._case, numerics = case, case.discretization
        designs: list[Design | None] = [None]
        self._is_remeshed = bool(self._shape) and is_simplex(self._drawn.mesh)
        if not self._is_fixed:
            whole, scale = gathered(self._zoned), 0.5**case.mesh.refine
            given = self._roles, self._shape, scale, case.flow is None
            plain = self._on_root(lambda: Design.first(whole, *given) if whole else None)
            designs = [self._with_layers(plain), plain]
        if self._drawn.dimension == 3:
            degree = 2 if self._is_remeshed else 1
        else:
            degree = 3 if self._is_remeshed and (numerics.tolerance or 0) < _TIGHT else 2
        degrees = (
            sorted({1, degree}, reverse=True) if numerics.chooses_degree else [numerics.degree]
        )
        for design in designs:
            found = self._resolution(design, degrees[0], 0)
            for degree in degrees:
                size = size_on(case, found.domain, degree)
                if self._fits(size, _ROOM if degree > degrees[-1] else 1):
                    return dataclasses.replace(found, degree=degree, size=size)
        raise InputError(f"even the coarsest mesh does not fit: {self.obstacle}", "discretization")

    def finer(
        self, last: Resolution, errors: Floats, number: int, estimate: float | None
    ) -> Resolution | None:
        """Pass `number`, from the `errors` of the last by owned cell, and any `estimate` of its
        currents' error. With None, see `obstacle`."""
        case, kind = self._case, last.domain.mesh.topology.cell_name()
        highest = MAX_DEGREE if self._is_fixed else _HIGHEST[kind]
        if kind == "hexahedron" and solids_of(case) and not self._is_fixed:
            highest = 1  # at degree 2, the smoother of the tied fields costs 11 times as much
        rises = case.discretization.chooses_degree and last.degree < highest
        # Each degree has its own kernels to compile, so new meshes come first where they are cheap.
        rises &= not self._is_remeshed or number > 2
        degree, has_flow = last.degree + rises, is_computed(case.flow)
        dimension = last.domain.dimension
        contraction = _CONTRACTION[dimension]
        if self._is_fixed:  # at a bare edge, the error falls only as the square of the degree
            contraction = (last.degree / (last.degree + 1)) ** 2
        elif rises and degree == 2 and not has_flow:
            contraction = _FROM_LINEAR
        elif degree == 1 and dimension == 3:  # the error falls at half the order
            contraction = math.sqrt(contraction)
        if self._is_fixed:
            self.obstacle = "The case holds Functions on its mesh, so that cannot be refined."
            found = self._resolution(None, degree, contraction) if rises else None
            return found if found and self._fits(found.size) else None

        most = _SHRINK_FLOW[dimension] if has_flow else 1 if rises else _SHRINK[dimension]
        aim = Aim(2 * last.degree, most, shrinks=not rises or has_flow)
        if is_tetrahedral := kind == "tetrahedron":
            aim = self._for_tetrahedra(aim, last.stride, number, estimate)
        by_row = in_rows(last.domain, errors)

        def refined() -> Design | None:
            assert last.design and last.built and by_row is not None
            return last.design.refined(last.built, by_row, aim)

        design = self._on_root(refined)
        fewest = self._comm.bcast(design and design.fewest_cells)
        if not self._fits(size_on(case, last.domain, degree, fewest)):
            return None
        found = self._resolution(design, degree, contraction)
        if is_tetrahedral and not rises:
            growth = fewest / self._comm.bcast(last.design and last.design.fewest_cells)
            found = dataclasses.replace(found, stride=math.log(growth))
        return found if self._fits(found.size) else None

    def _for_tetrahedra(self, aim: Aim, stride: float, number: int, estimate: float | None) -> Aim:
        """If two passes have not done, some layer away from the walls is unresolved, and errors
        fall far more slowly than by the order. The cells then grow by as many of the last pass's
        `stride` as should meet the tolerance."""
        finest = 1 + max(math.log(self._tolerance / _LAYERS_MEET, _LAYERS_LEAVE), 0)
        strides = math.log(_MARGIN * self._tolerance / estimate, _CONTRACTION[3]) if estimate else 0
        growth = max(math.exp(stride * strides), _LEAST_FOCUS / aim.most**3)
        growth = min(growth, _MOST_GROWTH) if number > 1 else 0
        return dataclasses.replace(aim, finest=finest, growth=growth)

    def suit(self, thicknesses: Thicknesses) -> bool:
        """Whether the layers will do for these too. If not, the next `first` mesh's will."""
        known = self.thicknesses
        return self._is_fixed or all(
            name in known and least > known[name][0] / 2 and most < 2 * known[name][1]
            for name, (least, most) in thicknesses.items()
        )

    @property
    def _roles(self) -> Roles:
        def tags(*kinds: type) -> list[int]:
            own = (self._drawn.tags[b.name] for b in self._case.boundaries if isinstance(b, kinds))
            return [zoned for tag in own for zoned in in_every_zone(tag)]

        walls = [UNLISTED, *(tag for tag in tags(Wall) if tag not in tags(Symmetry))]
        bare = [self._drawn.regions[membrane.name] for membrane in membranes_of(self._case)]
        return Roles(tags(Interface), tags(Interface, Reservoir, Collector), walls, bare)

    def _with_layers(self, plain: Design | None) -> Design | None:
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
        measured = measure_case(case, domain, compiler, judge_flow=False)
        wanted = thin_layers(case, measured, choose_scales(case, measured))
        for name, (least, most) in self.thicknesses.items():
            own = wanted.get(name, (least, most))
            wanted[name] = min(least, own[0]), max(most, own[1])
        self.thicknesses, velocities = wanted, None
        if case.flow and domain.dimension > 1:
            velocities = in_rows(domain, _momenta(case, domain, compiler))
        tags = {faces_of(name): SEAM + tag for name, tag in domain.regions.items()} | {
            **domain.tags
        }
        tags[INSIDE_MEMBRANES] = SEAM
        by_tag = {
            tag: pair
            for name, pair in wanted.items()
            for tag in (in_every_zone(tags[name]) if name in self._drawn.tags else [tags[name]])
        }
        for supplier, (least, most) in reacting_shells(case, measured).items():
            own = by_tag.get(SEAM + supplier, (least, most))
            by_tag[SEAM + supplier] = min(least, own[0]), max(most, own[1])
        return self._on_root(lambda: plain and plain.with_layers(by_tag, velocities, swirls))

    def _resolution(self, design: Design | None, degree: int, contraction: float) -> Resolution:
        domain, built = self._drawn, None
        if not self._is_fixed:
            with shared_errors(self._comm):
                design, built = design.realised() if design else (None, None)
            domain = self._distributed(built.mesh if built else None)
            refuse_tangled(domain.mesh, domain.frame)
        size = size_on(self._case, domain, degree)
        return Resolution(domain, degree, size, contraction, self.boxes, design, built)

    def _distributed(self, mesh: WholeMesh | None) -> Domain:
        return distributed(mesh and without_zones(mesh), self._drawn)

    def _fits(self, size: Size, room: float = 1) -> bool:
        limit = self._case.discretization.max_unknowns
        if limit and room * size.unknowns > limit:
            self.obstacle = f"It would take {size.unknowns:,} unknowns. Raise max_unknowns."
            return False
        kept = isinstance(self._case.study, Sweep) / _ROOM  # the pass before stays in memory
        needed = dataclasses.replace(size, memory_mb=size.memory_mb * (room + kept))
        if not limit and needed.shortage:
            self.obstacle = (
                f"It would take {size.unknowns:,} unknowns, and more memory than there is."
            )
        return bool(limit or not needed.shortage)

    def _on_root(self, make: Callable[[], T | None]) -> T | None:
        with shared_errors(self._comm):
            made = make() if self._comm.rank == 0 else None
        return made


def _true_shape(case: Case, preparation: Preparation, messages: Messages) -> TrueShape | None:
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
    return TrueShape(source, zoned.frame, face_tags, kind_tags, messages.detail)


def _box(domain: Domain, boundary: str) -> tuple[Floats, Floats]:
    corners = facet_corners(domain.mesh, domain.facets(boundary))
    return bounds(corners.reshape(-1, domain.dimension), domain.mesh.comm)


def _momenta(case: Case, domain: Domain, compiler: Compiler) -> Floats:
    """The integral of the velocity over each owned cell."""
    space = fem.functionspace(domain.mesh, ("DG", 0, (domain.dimension,)))
    form = ufl.dot(Coefficients(case, domain).velocity, ufl.TestFunction(space)) * ufl.dx(degree=2)
    cells = space.dofmap.list[: space.dofmap.index_map.size_local, 0]
    return np.asarray(vector_of(compiler.form(form)).reshape(-1, domain.dimension)[cells])
