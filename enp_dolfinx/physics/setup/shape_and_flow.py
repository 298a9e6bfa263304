"""The integrals that measure a cell's shape and its flow."""

from collections.abc import Hashable, Mapping

import ufl
from ufl.domain import extract_domains

from ...cell.layers import faces_of
from ...fem.geometry import Geometry
from ...fem.integrals import Terms, positive_part
from ...fem.symbols import Expr
from ...meshing.tagging.boundaries import in_standard_order
from ...model.case import Case, interfaces_of
from ..checks.flow import FlowFigures
from ..concepts.material import Material
from ..given.zones import Zones
from .characteristics import NearWall


def shape_and_flow_terms(case: Case, zones: Zones, velocity: Expr, geometry: Geometry) -> Terms:
    """What a `ShapeAndFlow` needs to have integrated."""
    speed = ufl.sqrt(ufl.dot(velocity, velocity))
    normal_speed = ufl.dot(velocity, geometry.n)
    must_be_solenoidal = case.flow and not case.flow.project
    terms: Terms = {
        "volume": (1.0, geometry.dx),
        "speed": (speed, geometry.dx),
        "divergence": (abs(geometry.div(velocity)) if must_be_solenoidal else 0.0, geometry.dx),
    }
    for name in (None, *(boundary.name for boundary in in_standard_order(case.boundaries))):
        terms["area", name] = 1.0, geometry.ds(name)
        terms["outflow", name] = positive_part(normal_speed), geometry.ds(name)
        terms["inflow", name] = positive_part(-normal_speed), geometry.ds(name)

    # A uniform velocity belongs to no mesh, so UFL cannot take its gradient.
    shear = ufl.dot(ufl.grad(velocity), geometry.n) if extract_domains(velocity) else 0 * velocity
    near_wall = NearWall(speed, ufl.sqrt(ufl.dot(shear, shear)), geometry.thickness)._asdict()
    if geometry.domain.frame.is_axisymmetric:
        near_wall["length"] = 1 / geometry.weight
    for name in sorted(interface.name for interface in interfaces_of(case)):
        for figure, integrand in near_wall.items():
            terms[figure, name] = integrand, geometry.ds(name)

    for material in zones.materials:
        inside = zones.indicator(material.tag)
        if case.regions:
            terms["volume", material.tag] = inside, geometry.dx
        if not material.exchanges_species:
            continue
        on_faces = {"area": 1.0, **near_wall}
        if not material.lets_liquid_flow:
            on_faces["stopped"] = abs(normal_speed)
        for figure, integrand in on_faces.items():
            outside = (1 - inside) * integrand  # as the cells beside the material have it
            both_sides = outside("+") * inside("-") + outside("-") * inside("+")
            terms[figure, faces_of(material.name)] = both_sides, geometry.between_regions
    return terms


class ShapeAndFlow:
    """The figures that follow from the `integrals` of the `shape_and_flow_terms`.

    Attributes:
        interfaces: The names of the electrodes, the permeable boundaries, and the faces of each
            material that exchanges species with a neighbour.
        areas: Those of the boundaries and of those faces.
    """

    def __init__(self, case: Case, zones: Zones, integrals: Mapping[Hashable, float]) -> None:
        self._case = case
        self._materials = zones.materials
        self._dimension = zones.domain.dimension
        self._integrals = integrals
        self.volume = integrals["volume"]
        self.speed = integrals["speed"] / self.volume
        self.areas = {b.name: integrals["area", b.name] for b in case.boundaries}
        self.surface = sum(self.areas.values()) + integrals["area", None]
        self.interfaces = [interface.name for interface in interfaces_of(case)]
        for material in zones.materials:
            faces = faces_of(material.name)
            if material.exchanges_species and integrals["area", faces]:
                self.interfaces.append(faces)
                self.areas[faces] = integrals["area", faces]

    def volume_of(self, material: Material) -> float:
        return self._integrals.get(("volume", material.tag), self.volume)

    def extent(self, interface: str) -> float:
        """An interface's length, or in 3D the side of a square of its area."""
        size = self._integrals.get(("length", interface), self.areas[interface])
        return float(size ** (1 / max(self._dimension - 1, 1)))

    def near_wall(self, interface: str) -> NearWall:
        return NearWall(*(self._mean_on(interface, figure) for figure in NearWall._fields))

    def net_inflow(self, boundary: str) -> float:
        return self._integrals["inflow", boundary] - self._integrals["outflow", boundary]

    def flow_figures(self) -> FlowFigures:
        names = [None, *(boundary.name for boundary in self._case.boundaries)]
        interfaces = [interface.name for interface in interfaces_of(self._case)]
        stopping = [
            material
            for material in self._materials
            if not material.lets_liquid_flow and faces_of(material.name) in self.areas
        ]
        return FlowFigures(
            mean_speed=self.speed,
            surface=self.surface,
            divergence=self._integrals["divergence"],
            inflows={name: self._integrals["inflow", name] for name in names},
            outflows={name: self._integrals["outflow", name] for name in names},
            interface_speeds={name: self._mean_on(name, "speed") for name in interfaces},
            stopped_speeds={m: self._mean_on(faces_of(m.name), "stopped") for m in stopping},
        )

    def _mean_on(self, interface: str, figure: str) -> float:
        return self._integrals[figure, interface] / self.areas[interface]
