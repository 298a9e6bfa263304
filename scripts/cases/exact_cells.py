"""Seeded cells whose answers follow from theory, each on a mesh that a user might start with."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.integrate import quad
from scipy.special import erf, erfcx

Random = np.random.Generator
Values = list[float] | np.ndarray
FARADAY, THERMAL_VOLTAGE = 96485.33212, 0.025692579
D = 1e-9

_LIMITED = f"""
species.A = {{ charge = 0, diffusivity = {D}, concentration = %s }}
reactions.r = {{ oxidized = {{ A = 1 }}, electrons = 1, kinetics = "nernst" }}
"""
_SINK = '{ type = "electrode", reactions = ["r"], potential = -0.7 }'
_ROUND = 'mesh = { file = "cell.geo", axisymmetric = true }\n'


@dataclass(frozen=True)
class ExactCell:
    """The `text` of a case file, and the `exact` value of one `output` at each point. With none,
    there is no formula. `drawing` is the file cell.geo."""

    text: str
    output: str
    exact: Values | None
    drawing: str = ""


def _decades(random: Random, low: float, high: float) -> float:
    return float(10 ** random.uniform(low, high))


def _line(random: Random, length: float) -> str:
    cells = random.integers(3, 60)
    return f'mesh = {{ generator = "box", size = [{length}], cells = [{cells}] }}\n'


def _transient(times: Values) -> str:
    return f'study = {{ type = "transient", times = {list(map(float, times))} }}\n'


def _times(random: Random, last: float, decades: float) -> np.ndarray:
    return np.sort(last * 10 ** -random.uniform(0, decades, random.integers(1, 5)))


def absorption(random: Random) -> ExactCell:
    """A gas crosses a film, and reacts in a layer. The two resistances add up."""
    length, modulus = _decades(random, -4, -2), _decades(random, 0, 3.5)
    layer = length / (modulus * D * math.tanh(modulus))
    film = layer * _decades(random, -1, 2)
    forward = D * (modulus / length) ** 2
    text = _line(random, length) + (
        f"species.A = {{ charge = 0, diffusivity = {D}, concentration = 0 }}\n"
        f"bulk_reactions.r = {{ reactants = {{ A = 1 }}, forward = {forward} }}\n"
        'boundaries.xmin = { type = "permeable", concentrations = { A = 1 }, '
        f"transfer_coefficients = {{ A = {1 / film} }} }}\n"
    )
    return ExactCell(text, "fluxes.xmin.A", [1 / (film + layer)])


def preceding_reaction(random: Random) -> ExactCell:
    """P ⇌ A comes before A's reduction, and both diffuse alike."""
    length, ratio = _decades(random, -4, -3), _decades(random, -1, 3)
    layer = length * _decades(random, -3.5, 0)
    forward = D / layer**2 / (1 + ratio)
    text = _line(random, length) + _LIMITED % 1
    text += (
        f"species.P = {{ charge = 0, diffusivity = {D}, concentration = {ratio} }}\n"
        "bulk_reactions.p = { reactants = { P = 1 }, products = { A = 1 }, "
        f"forward = {forward}, backward = {ratio * forward} }}\n"
        f'boundaries = {{ xmin = {_SINK}, xmax = {{ type = "reservoir" }} }}\n'
    )
    exact = -FARADAY * D * (1 + ratio) / (length + ratio * layer * math.tanh(length / layer))
    return ExactCell(text, "electrodes.xmin.current", [exact])


def near_the_limit(random: Random) -> ExactCell:
    """A binary salt at a given current. Migration and Nernst's equation each take half of the
    voltage."""
    length, left = _decades(random, -5, -3), _decades(random, -3, -0.5)
    current = -(1 - left) * 2 * FARADAY * D * 10 / length
    text = _line(random, length) + (
        f"species.Ag = {{ charge = 1, diffusivity = {D}, concentration = 10 }}\n"
        "species.NO3 = { charge = -1, diffusivity = 2e-9, concentration = 10 }\n"
        'reactions.r = { oxidized = { Ag = 1 }, electrons = 1, kinetics = "nernst" }\n'
        f'boundaries.xmin = {{ type = "electrode", reactions = ["r"], current = {current} }}\n'
        'boundaries.xmax = { type = "reservoir", potential = 0 }\n'
    )
    return ExactCell(text, "electrodes.xmin.potential", [2 * THERMAL_VOLTAGE * math.log(left)])


def potential_step(random: Random) -> ExactCell:
    """Cottrell's current, with the images in a film's far side."""
    length = _decades(random, -4, -2.5)
    times = _times(random, length**2 / D * _decades(random, -3, 0), 2)
    images = np.exp(-(np.arange(1, 20)[:, None] ** 2) * length**2 / (D * times)).sum(axis=0)
    text = _line(random, length) + _LIMITED % 1 + _transient(times)
    text += f'boundaries = {{ xmin = {_SINK}, xmax = {{ type = "reservoir" }} }}\n'
    exact = -FARADAY * np.sqrt(D / (np.pi * times)) * (1 + 2 * images)
    return ExactCell(text, "electrodes.xmin.current", exact)


def current_step(random: Random) -> ExactCell:
    """Sand's surface concentrations, in Nernst's equation."""
    transition = _decades(random, -2, 2)
    times = _times(random, transition * (1 - _decades(random, -2, -0.3)), 1)
    current = -FARADAY * math.sqrt(math.pi * D / transition) / 2
    text = _line(random, math.sqrt(D * transition) * _decades(random, 1, 2)) + _transient(times)
    text += (
        f"species.O = {{ charge = 0, diffusivity = {D}, concentration = 1 }}\n"
        f"species.R = {{ charge = 0, diffusivity = {D}, concentration = 1 }}\n"
        "reactions.r = { oxidized = { O = 1 }, reduced = { R = 1 }, electrons = 1, "
        'kinetics = "nernst" }\n'
        f'boundaries.xmin = {{ type = "electrode", reactions = ["r"], current = {current} }}\n'
        'boundaries.xmax = { type = "reservoir", potential = 0 }\n'
    )
    used = np.sqrt(times / transition)
    exact = THERMAL_VOLTAGE * np.log((1 - used) / (1 + used))
    return ExactCell(text, "electrodes.xmin.potential", exact)


def _bed(random: Random, separator: float, keys: str, potential: float) -> str:
    """A porous electrode of 1 mm, whose pores conduct 1 S/m, behind a separator of 2 S/m."""
    return _line(random, 1e-3 + separator) + (
        'electrolyte = { model = "well-stirred", conductivity = 2 }\n'
        'regions.bed = { type = "porous", where = "x <= 1e-3", porosity = 0.5, tortuosity = 1, '
        f"{keys} }}\n"
        f'boundaries.xmin = {{ type = "collector", potential = {potential} }}\n'
        'boundaries.xmax = { type = "reservoir", potential = 0 }\n'
    )


def porous_capacitor(random: Random) -> ExactCell:
    """A transmission line behind a resistance, while the charge is far from its end."""
    separator = _decades(random, -5, -3)
    times = _times(random, _decades(random, -2, 0), 2)
    text = _bed(random, separator, "capacitance = 0.2, specific_area = 1e8", 0.1)
    resistance = separator / 2
    exact = 0.1 / resistance * erfcx(np.sqrt(times / 2e7) / resistance)
    return ExactCell(text + _transient(times), "electrodes.xmin.current", exact)


def reaction_zone(random: Random) -> ExactCell:
    """Newman and Tobias's resistance, for linear kinetics."""
    separator, solid = _decades(random, -4, -2), _decades(random, -1, 3)
    modulus = _decades(random, 0, 2.8)
    exchange = (modulus / 1e-3) ** 2 * THERMAL_VOLTAGE / (1e5 * (1 + 1 / solid))
    keys = f'reactions = ["r"], specific_area = 1e5, solid_conductivity = {solid}'
    text = _bed(random, separator, keys, 1e-4)
    text += f"reactions.r = {{ electrons = 1, exchange_current_density = {exchange} }}\n"
    ends = (2 + (solid + 1 / solid) * math.cosh(modulus)) / (modulus * math.sinh(modulus))
    resistance = 1e-3 / (1 + solid) * (1 + ends) + separator / 2
    return ExactCell(text, "electrodes.xmin.current", [1e-4 / resistance])


def _bump(random: Random, length: float) -> tuple[str, float, float]:
    """A Gaussian, its place and its width."""
    place, width = length * random.uniform(0.2, 0.8), length * _decades(random, -4, -1.5)
    return f"exp(-((x - {place})/{width})^2)", place, width


def narrow_source(random: Random) -> ExactCell:
    """The electrode gets the share of what is made that the lever rule gives it."""
    bump, place, width = _bump(random, 1e-3)
    made = D / 1e-3 * _decades(random, -1, 1)
    source = f'1, source = "{made / (width * math.sqrt(math.pi))} * {bump}"'
    text = _line(random, 1e-3) + _LIMITED % source
    text += f'boundaries = {{ xmin = {_SINK}, xmax = {{ type = "reservoir" }} }}\n'
    exact = -FARADAY * (D / 1e-3 + made * (1 - place / 1e-3))
    return ExactCell(text, "electrodes.xmin.current", [exact])


def narrow_band(random: Random) -> ExactCell:
    """The first passage of molecules that start in one band, with its images in the far wall."""
    bump, place, width = _bump(random, 1e-3)
    times = _times(random, 2 * place**2 / D, 1.2)
    text = _line(random, 1e-3) + _LIMITED % f'1, initial = "{bump}"' + _transient(times)
    text += f"boundaries.xmin = {_SINK}\n"
    spread, turns = D * times + width**2 / 4, np.arange(-20, 21)[:, None]
    distances = place + 2e-3 * turns
    arrivals = (-1.0) ** turns * distances * np.exp(-(distances**2) / (4 * spread))
    exact = -FARADAY * D * width * arrivals.sum(axis=0) / (2 * spread**1.5)
    return ExactCell(text, "electrodes.xmin.current", exact)


def thin_barrier(random: Random) -> ExactCell:
    """Resistances in series, by quadrature."""
    bump, _, width = _bump(random, 1e-3)
    height = 1e-3 / width * _decades(random, -1, 0.5)
    text = _line(random, 1e-3) + (_LIMITED % 1).replace(str(D), f'"{D}/(1 + {height}*{bump})"')
    text += f'boundaries = {{ xmin = {_SINK}, xmax = {{ type = "reservoir" }} }}\n'
    barrier = height * width * quad(lambda x: math.exp(-x * x), -8, 8)[0]
    return ExactCell(text, "electrodes.xmin.current", [-FARADAY * D / (1e-3 + barrier)])


def active_spot(random: Random) -> ExactCell:
    """The bath conducts so well that the overpotential is the same everywhere."""
    bump, _, width = _bump(random, 1e-3)
    share, kind = _decades(random, -1, 1), random.choice(["triangle", "quadrilateral"])
    rate = f"0.01 * (1 + {share * 1e-3 / (width * math.sqrt(math.pi))} * {bump})"
    text = (
        f'mesh = {{ generator = "box", size = [1e-3, 1e-3], cells = 5, cell_type = "{kind}" }}\n'
        'electrolyte = { model = "well-stirred", conductivity = "1000 S/m" }\n'
        f'reactions.r = {{ electrons = 1, exchange_current_density = "{rate}" }}\n'
        'boundaries.ymin = { type = "electrode", reactions = ["r"], potential = 0.05 }\n'
        'boundaries.ymax = { type = "reservoir", potential = 0 }\n'
    )
    exact = 2e-5 * (1 + share) * math.sinh(0.025 / THERMAL_VOLTAGE)
    return ExactCell(text, "electrodes.ymin.current", [exact])


def _outline(points: Sequence[tuple[float, float]], names: dict[str, int]) -> str:
    count = len(points)
    lines = [f"Point({i + 1}) = {{{x}, {y}, 0}};" for i, (x, y) in enumerate(points)]
    lines += [f"Line({i + 1}) = {{{i + 1}, {(i + 1) % count + 1}}};" for i in range(count)]
    lines.append(f"Curve Loop(1) = {{1:{count}}};")
    return "\n".join(lines) + _surface(names)


def _surface(names: dict[str, int]) -> str:
    groups = (f'Physical Curve("{name}") = {{{curve}}};\n' for name, curve in names.items())
    return '\nPlane Surface(1) = {1};\nPhysical Surface("liquid") = {1};\n' + "".join(groups)


def coated_wire(random: Random) -> ExactCell:
    """Coaxial resistances in series. The inner one is a membrane that keeps the species out."""
    radius = _decades(random, -6, -3.7)
    coat, partition = radius * random.uniform(1.5, 4), _decades(random, -1, 0)
    points = [(radius, 0), (1e-3, 0), (1e-3, 1e-3), (radius, 1e-3)]
    text = _ROUND + _LIMITED % 1 + f"boundaries.wire = {_SINK}\n"
    text += 'boundaries.bulk = { type = "reservoir" }\n'
    resistance = math.log(1e-3 / radius)
    if radius > 2e-5:
        text += (
            f'regions.coat = {{ type = "membrane", where = "x < {coat}", porosity = 1, '
            f"fixed_charge = 0, partition = {{ A = {partition} }} }}\n"
        )
        resistance += math.log(coat / radius) * (1 / partition - 1)
    exact = -FARADAY * D * 2e-3 * math.pi / resistance
    drawing = _outline(points, {"wire": 4, "bulk": 2})
    return ExactCell(text, "electrodes.wire.current", [exact], drawing)


def _dome(radius: float, reach: float, is_flat: bool) -> str:
    """The section of a hemisphere, with a disk or a smaller hemisphere in its floor."""
    places = [(0, 0), (radius, 0), (reach, 0), (0, reach), *[(0, radius)] * (not is_flat)]
    lines = [f"Point({i + 1}) = {{{x}, {y}, 0}};" for i, (x, y) in enumerate(places)]
    lines += ["Line(1) = {2, 3};", "Circle(2) = {3, 1, 4};"]
    if is_flat:
        lines += ["Line(3) = {4, 1};", "Line(4) = {1, 2};"]
    else:
        lines += ["Line(3) = {4, 5};", "Circle(4) = {5, 1, 2};"]
    return "\n".join([*lines, "Curve Loop(1) = {1:4};"]) + _surface({"tip": 4, "bulk": 2})


_TIP = _LIMITED % 1 + f'boundaries = {{ tip = {_SINK}, bulk = {{ type = "reservoir" }} }}\n'


def inlaid_disk(random: Random) -> ExactCell:
    """Saito's current, less the resistance beyond the reservoir."""
    radius = _decades(random, -6, -4)
    reach = radius * _decades(random, 1.3, 3)
    exact = -4 * FARADAY * D * radius / (1 - 2 * radius / (math.pi * reach))
    return ExactCell(_ROUND + _TIP, "electrodes.tip.current", [exact], _dome(radius, reach, True))


def hemisphere(random: Random) -> ExactCell:
    """A potential step on a sphere, before its layer reaches the reservoir."""
    radius = _decades(random, -5, -3)
    times = _times(random, radius**2 / D * _decades(random, -2, 1), 1.5)
    reach = radius + 12 * math.sqrt(D * times[-1])
    exact = -2 * math.pi * FARADAY * D * radius * (1 + radius / np.sqrt(math.pi * D * times))
    text = _ROUND + _TIP + _transient(times)
    return ExactCell(text, "electrodes.tip.current", exact, _dome(radius, reach, False))


def two_streams(random: Random) -> ExactCell:
    """A plug flow brings the species only beside the electrode. Of what enters at each height, the
    share erfc(y / 2√(Dt)) is caught."""
    width, length = random.uniform(0.03e-3, 0.3e-3), 1e-3 * random.uniform(2, 20)
    spread = 1e-3 * _decades(random, -1.8, -0.9)
    speed = D * length / spread**2
    points = [(0, 0), (length, 0), (length, 1e-3), (0, 1e-3), (0, width)]
    text = 'mesh.file = "cell.geo"\n' + _LIMITED % 1 + f"flow.velocity = [{speed}, 0]\n"
    text += (
        f'boundaries = {{ floor = {_SINK}, feed = {{ type = "inlet" }}, '
        'sheath = { type = "inlet", concentrations = { A = 0 } }, out = { type = "outlet" } }\n'
    )
    caught = quad(lambda y: 1 - erf(y / (2 * spread)), 0, width)[0]
    drawing = _outline(points, {"floor": 1, "out": 2, "sheath": 4, "feed": 5})
    return ExactCell(text, "electrodes.floor.current", [-FARADAY * speed * caught], drawing)


def ion_exchange(random: Random) -> ExactCell:
    """A cation-exchange membrane between two films, up to the plateau."""
    salt, voltage = _decades(random, 0, 2.5), _decades(random, -2, -0.7)
    text = _line(random, 5e-4) + (
        f"species.Na = {{ charge = 1, diffusivity = 1.33e-9, concentration = {salt} }}\n"
        f"species.Cl = {{ charge = -1, diffusivity = 2.03e-9, concentration = {salt} }}\n"
        'regions.sheet = { type = "membrane", where = "x > 2e-4 and x < 3e-4", '
        f"fixed_charge = {-_decades(random, 2.5, 3.3)}, porosity = 0.3 }}\n"
        f'boundaries.xmin = {{ type = "reservoir", potential = {voltage} }}\n'
        'boundaries.xmax = { type = "reservoir", potential = 0 }\n'
    )
    return ExactCell(text, "fluxes.sheet.Na", None)


def spherical_shell(random: Random) -> ExactCell:
    """An octant between two concentric spheres."""
    inner = _decades(random, -5, -3)
    ratio = _decades(random, 0.2, 1.3)
    drawing = (
        'SetFactory("OpenCASCADE");\n'
        f"Sphere(1) = {{0, 0, 0, {ratio}, 0, Pi/2, Pi/2}}; Sphere(2) = {{0, 0, 0, 1}};\n"
        "BooleanDifference{ Volume{1}; Delete; }{ Volume{2}; Delete; }\n"
        f"Mesh.ScalingFactor = {inner};\n"
    )
    squared = "x^2 + y^2 + z^2"
    sink = _SINK.replace(" }", f', where = "{squared} < {1.001 * inner**2}" }}')
    outer = f'{{ type = "reservoir", where = "{squared} > {0.999 * (ratio * inner) ** 2}" }}'
    text = 'mesh.file = "cell.geo"\n' + _LIMITED % 1
    text += f"boundaries = {{ tip = {sink}, bulk = {outer} }}\n"
    exact = -FARADAY * D * math.pi / 2 * inner / (1 - 1 / ratio)
    return ExactCell(text, "electrodes.tip.current", [exact], drawing)


FAMILIES: list[Callable[[Random], ExactCell]] = [
    *(absorption, preceding_reaction, near_the_limit, potential_step, current_step),
    *(porous_capacitor, reaction_zone, narrow_source, narrow_band, thin_barrier, active_spot),
    *(coated_wire, inlaid_disk, hemisphere, two_streams, ion_exchange, spherical_shell),
]
