"""Seeded cells as a user would first draw them: a shape in gmsh's language, and a case on it."""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

import enp_dolfinx as enp

Random = np.random.Generator
DIFFUSIVITY = 7e-10  # of the reactant


@dataclass(frozen=True)
class Shape:
    """Lengths are in gaps. A `plain` channel runs along x between y = 0 and 1.

    `places` has the box, as x, y, z and x, y, z, that holds each boundary, less those before it.
    """

    script: str
    places: dict[str, tuple[float, ...]] = field(default_factory=dict)
    is_plain: bool = False


def _outline(points: Sequence[tuple[float, float]]) -> str:
    count = len(points)
    return "".join(
        [
            *(f"Point({i + 1}) = {{{x}, {y}, 0}};\n" for i, (x, y) in enumerate(points)),
            *(f"Line({i + 1}) = {{{i + 1}, {(i + 1) % count + 1}}};\n" for i in range(count)),
            f"Curve Loop(1) = {{1:{count}}}; Plane Surface(1) = {{1}};\n",
        ]
    )


def _box(x: tuple[float, float], y: tuple[float, float], z: float = 9) -> tuple[float, ...]:
    return x[0], y[0], -z, x[1], y[1], z


def _ends(length: float) -> dict[str, tuple[float, ...]]:
    return {"inlet": _box((0, 0), (-9, 9)), "outlet": _box((length, length), (-9, 9))}


def _cut(kind: str, tool: str) -> str:
    return f"{tool}\nBooleanDifference{{ {kind}{{1}}; Delete; }}{{ {kind}{{50}}; Delete; }}\n"


def facing_plates(random: Random) -> Shape:
    a, c = random.uniform(0.5, 2, 2)
    b, d = (a, c) + 10 ** random.uniform(-0.7, 0.6, 2)
    end = max(b, d) + random.uniform(0.5, 2)
    points = [(0, 0), (a, 0), (b, 0), (end, 0), (end, 1), (d, 1), (c, 1), (0, 1)]
    places = {"cathode": _box((a, b), (0, 0)), "anode": _box((c, d), (1, 1))}
    return Shape(_outline(points), _ends(end) | places, is_plain=True)


def double_band(random: Random) -> Shape:
    """The second band lies in the wake of the first."""
    a, b, c, d, end = np.cumsum([1, *10 ** random.uniform(-1.3, 0.3, 3), 1])
    points = [(0, 0), (a, 0), (b, 0), (c, 0), (d, 0), (end, 0), (end, 1), (0, 1)]
    names = random.permutation(["cathode", "anode"]).tolist()
    places = dict(zip(names, (_box((a, b), (0, 0)), _box((c, d), (0, 0))), strict=True))
    return Shape(_outline(points), _ends(end) | places, is_plain=True)


def collector(random: Random) -> Shape:
    """The roof is a reservoir, so the cathode is at rest but for what the anode sends it."""
    bands = double_band(random)
    anode, cathode = sorted(bands.places[name] for name in ("cathode", "anode"))
    places = {"cathode": cathode, "anode": anode, "roof": _box((0, 99), (1, 1))}
    return Shape(bands.script, bands.places | places, is_plain=True)


def step(random: Random) -> Shape:
    """The cathode is on a ridge or in a groove, or covers all of it."""
    a, b, end = np.cumsum(random.uniform(0.6, 2, 3))
    height = random.choice([-1, 1]) * random.uniform(0.15, 0.6)
    points = [(0, 0), (a, 0), (a, height), (b, height), (b, 0), (end, 0), (end, 1), (b, 1), (a, 1)]
    span = (min(0, height), max(0, height)) if random.random() < 0.5 else (height, height)
    places = {"cathode": _box((a, b), span), "anode": _box((a, b), (1, 1))}
    return Shape(_outline([*points, (0, 1)]), _ends(end) | places)


def wire(random: Random) -> Shape:
    """It may leave only a narrow gap to the floor."""
    radius, x = random.uniform(0.05, 0.3), random.uniform(1, 2)
    y, end = radius + 10 ** random.uniform(-1.7, -0.6), x + random.uniform(1.5, 3)
    points = [(0, 0), (end, 0), (end, 1), (x + 0.7, 1), (x - 0.5, 1), (0, 1)]
    script = _outline(points) + _cut("Surface", f"Disk(50) = {{{x}, {y}, 0, {radius}}};")
    around = _box((x - radius, x + radius), (y - radius, y + radius))
    return Shape(script, _ends(end) | {"cathode": around, "anode": _box((x - 1, x + 0.7), (1, 1))})


def wedge(random: Random) -> Shape:
    """A channel that narrows or widens along a slanted cathode."""
    a, b, end = np.cumsum(random.uniform(0.7, 2, 3))
    rise = random.uniform(-0.6, 0.7)
    points = [(0, 0), (a, 0), (b, rise), (end, rise), (end, 1), (b, 1), (a, 1), (0, 1)]
    places = {"cathode": _box((a, b), (min(rise, 0), max(rise, 0))), "anode": _box((a, b), (1, 1))}
    return Shape(_outline(points), _ends(end) | places)


def bend(random: Random) -> Shape:
    """A U-turn with its electrodes on the two curved walls."""
    r, leg = random.uniform(0.3, 1.5), random.uniform(1, 2)
    corners = [(0, -r - 1), (leg, -r - 1), (leg + r + 1, 0), (leg, r + 1), (0, r + 1)]
    corners += [(0, r), (leg, r), (leg + r, 0), (leg, -r), (0, -r), (leg, 0)]
    script = "".join(f"Point({i + 1}) = {{{x}, {y}, 0}};\n" for i, (x, y) in enumerate(corners))
    for i in range(1, 11):
        ends = f"Circle({i}) = {{{i}, 11, " if i in (2, 3, 7, 8) else f"Line({i}) = {{{i}, "
        script += f"{ends}{i % 10 + 1}}};\n"
    places = {"inlet": _box((0, 0), (-9, -r)), "outlet": _box((0, 0), (r, 9))}
    for name, reach in zip(random.permutation(["cathode", "anode"]), (r, r + 1), strict=True):
        places[str(name)] = _box((leg, leg + reach), (-reach, reach))
    return Shape(script + "Curve Loop(1) = {1:10}; Plane Surface(1) = {1};\n", places)


def rings(random: Random) -> Shape:
    """A tube with two rings in its wall, which may taper between them."""
    x = np.cumsum([0, 0.6, *random.uniform(0.4, 1.2, 3), 0.5])
    radii = [0.5] * 3 + [random.choice([0.5, random.uniform(0.35, 0.7)])] * 3
    script = ""
    for i, (r, next_r) in enumerate(itertools.pairwise(radii)):
        kind, sizes = ("Cylinder", r) if r == next_r else ("Cone", f"{r}, {next_r}")
        script += f"{kind}({i + 1}) = {{{x[i]}, 0, 0, {x[i + 1] - x[i]}, 0, 0, {sizes}}};\n"
    places = {"cathode": _box((x[1], x[2]), (-1, 1)), "anode": _box((x[3], x[4]), (-1, 1))}
    script += "BooleanFragments{ Volume{1:5}; Delete; }{}\n"
    return Shape(script, _ends(x[-1]) | places)


def inlaid_disk(random: Random) -> Shape:
    radius, width = random.uniform(0.15, 0.45), random.uniform(1.2, 2)
    script = (
        f"Box(1) = {{0, 0, {-width / 2}, 3, 1, {width}}};\nDisk(50) = {{1.2, 0, 0, {radius}}};\n"
        "Rotate {{1, 0, 0}, {0, 0, 0}, Pi/2} { Surface{50}; }\n"
        "BooleanFragments{ Volume{1}; Delete; }{ Surface{50}; Delete; }\n"
    )
    places = {"cathode": _box((0.5, 2), (0, 0), radius), "anode": _box((0, 3), (1, 1))}
    return Shape(script, _ends(3) | places, is_plain=True)


def bead(random: Random) -> Shape:
    """A sphere in a duct, or a bump on its floor."""
    radius = random.uniform(0.15, 0.3)
    y = random.choice([0.0, random.uniform(radius + 0.08, 0.55)])
    tool = f"Sphere(50) = {{1.2, {y}, 0, {radius}}};"
    script = "Box(1) = {0, 0, -0.6, 2.8, 1, 1.2};\n" + _cut("Volume", tool)
    around = _box((1.2 - radius, 1.2 + radius), (y - radius, y + radius), radius)
    return Shape(script, _ends(2.8) | {"cathode": around, "anode": _box((0, 2.8), (1, 1))})


def pin(random: Random) -> Shape:
    """A rod or a block that stands on the floor of a duct."""
    radius, height = random.uniform(0.12, 0.25), random.uniform(0.2, 0.6)
    tool = f"Cylinder(50) = {{1.2, 0, 0, 0, {height}, 0, {radius}}};"
    if random.random() < 0.5:
        tool = f"Box(50) = {{{1.2 - radius}, 0, {-radius}, {2 * radius}, {height}, {2 * radius}}};"
    script = "Box(1) = {0, 0, -0.6, 2.6, 1, 1.2};\n" + _cut("Volume", tool)
    around = _box((1.2 - radius, 1.2 + radius), (0, height), radius)
    return Shape(script, _ends(2.6) | {"cathode": around, "anode": _box((0, 2.6), (1, 1))})


def recess(random: Random) -> Shape:
    """The cathode is the bottom of a round well or a square pit in the floor of a duct."""
    radius = random.uniform(0.2, 0.4)
    depth = radius * random.uniform(0.4, 2)
    tool = f"Cylinder(50) = {{1.2, 0, 0, 0, {-depth}, 0, {radius}}};"
    if random.random() < 0.5:
        corner = f"{1.2 - radius}, {-depth}, {-radius}"
        tool = f"Box(50) = {{{corner}, {2 * radius}, {depth}, {2 * radius}}};"
    script = f"Box(1) = {{0, 0, -0.6, 2.6, 1, 1.2}};\n{tool}\n"
    script += "BooleanUnion{ Volume{1}; Delete; }{ Volume{50}; Delete; }\n"
    places = {"cathode": _box((0, 2.6), (-depth, -depth)), "anode": _box((0, 2.6), (1, 1))}
    return Shape(script, _ends(2.6) | places)


SHAPES: dict[int, list[Callable[[Random], Shape]]] = {
    2: [facing_plates, double_band, step, wire, wedge, bend, collector],
    3: [rings, inlaid_disk, bead, pin, recess],
}


def as_geo(shape: Shape, dimension: int) -> str:
    body, facet = ("Surface", "Curve") if dimension == 2 else ("Volume", "Surface")
    lines = ['SetFactory("OpenCASCADE");', shape.script, "Mesh.MeshSizeMax = 0.25;"]
    lines.append(f'Physical {body}("electrolyte") = {body}{{:}};')
    lines.append(f"free() = Abs(CombinedBoundary{{ {body}{{:}}; }});")
    for name, box in shape.places.items():
        corners = ", ".join(map(str, np.add(box, np.repeat([-1e-3, 1e-3], 3))))
        lines.append(f"others() = free(); others() -= {facet} In BoundingBox{{{corners}}};")
        lines.append(f'free() -= others(); Physical {facet}("{name}") = free(); free() = others();')
    return "\n".join([*lines, ""])


def _chemistry(random: Random, limit: float) -> tuple[list[enp.Species], enp.Reaction]:
    """`limit` is roughly the limiting current density for 1 mol/m³ and one electron."""
    c, kind = (
        10 ** random.uniform(0, 2),
        random.choice(["metal", "salt", "couple"], p=[0.4, 0.2, 0.4]),
    )
    support, exchange = c * 10 ** random.uniform(0.5, 2.3), c * limit * 10 ** random.uniform(-2, 2)
    if kind == "couple":
        ions = {"ox": (3, DIFFUSIVITY, c), "red": (2, 8e-10, c), "K": (1, 2e-9, 5 * support)}
        ions["Cl"] = -1, 2e-9, 5 * (c + support)
        sides = {"oxidized": {"ox": 1}, "reduced": {"red": 1}}
    else:
        ions = {"Cu": (2, DIFFUSIVITY, c), "SO4": (-2, 1.1e-9, c + support * (kind == "metal"))}
        ions |= {"H": (1, 9.3e-9, 2 * support)} if kind == "metal" else {}
        sides = {"oxidized": {"Cu": 1}, "reduced": {}}
    species = [
        enp.Species(name, charge=z, diffusivity=D, concentration=bulk)
        for name, (z, D, bulk) in ions.items()
    ]
    return species, enp.Reaction(
        "main",
        oxidized=sides["oxidized"],
        reduced=sides["reduced"],
        electrons=1 if kind == "couple" else 2,
        exchange_current_density=exchange,
    )


def drawn_cell(dimension: int, seed: int, folder: Path) -> tuple[enp.Case, str]:
    """A case with a tolerance of 1% or 2%, and a few words on it. Its drawing goes in `folder`."""
    random = np.random.default_rng([seed, dimension])
    draw = SHAPES[dimension][seed % len(SHAPES[dimension])]
    shape, gap = draw(random), 10 ** random.uniform(-4, -2)
    peclet = 0.0 if random.random() < 0.2 else 10 ** random.uniform(0, 6)
    speed = peclet * DIFFUSIVITY / gap
    species, reaction = _chemistry(random, 96485 * DIFFUSIVITY / gap * (1 + peclet) ** (1 / 3))

    flow, inlet = None, enp.Inlet("inlet")
    if peclet and shape.is_plain:
        flow = enp.Flow([f"{6 * speed} * y/{gap} * (1 - y/{gap})", 0, 0][:dimension])
    elif peclet:  # the fastest flows are of a viscous liquid, so that they stay steady
        viscosity = max(1e-3, 1000 * speed * gap / (50 if dimension == 2 else 20))
        liquid: dict[str, Any] = {"viscosity": f"{viscosity} Pa s", "density": 1000}
        flow = enp.Flow(model="navier-stokes", **liquid)
        inlet = enp.Inlet("inlet", mean_velocity=speed)
    ends = [inlet, enp.Outlet("outlet")] if peclet else [enp.Reservoir("outlet")]
    ends += [enp.Reservoir("roof", potential=0)] * ("roof" in shape.places)
    voltage = 10 ** random.uniform(-2, -0.4)
    electrodes = [
        enp.Electrode(name, reactions=[reaction], potential=potential)
        for name, potential in (("cathode", 0.0), ("anode", voltage))
    ]
    file = folder / f"cell-{dimension}d-{seed}.geo"
    if MPI.COMM_WORLD.rank == 0:  # which alone reads it
        file.write_text(as_geo(shape, dimension) + f"Mesh.ScalingFactor = {gap};\n")
    case = enp.Case(
        mesh=enp.MeshFile(file),
        species=species,
        flow=flow,
        boundaries=[*ends, *electrodes],
        discretization=enp.Discretization(tolerance=float(random.choice([0.01, 0.02]))),
    )
    return case, f"{draw.__name__}, {len(species)} ions, Pe {peclet:.0e}, {voltage:.2f} V"
