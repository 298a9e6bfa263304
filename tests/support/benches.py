"""The cells of the everyday tests, as a user would draw them."""

from first_drawings import drawing

import enp_dolfinx as enp

STIRRED = enp.Electrolyte("well-stirred", conductivity=10)
WATER = {"viscosity": 1e-3, "density": 1000}
REVERSIBLE = enp.Reaction("reversible", electrons=1, kinetics="nernst")
COPPER_METAL = {"molar_mass": "63.55 g/mol", "density": "8960 kg/m^3"}


def outline(folder, corners, unit="mm", size=None, axisymmetric=False):
    """A polygon with gmsh's default mesh."""
    count = len(corners)
    script = "".join(f"Point({i + 1}) = {{{x}, {y}, 0}};\n" for i, (x, y) in enumerate(corners))
    script += "".join(f"Line({i}) = {{{i}, {i % count + 1}}};\n" for i in range(1, count + 1))
    script += f"Curve Loop(1) = {{1:{count}}}; Plane Surface(1) = {{1}};\n"
    mesh = drawing(folder, script + f"Mesh.MeshSizeMax = {size};\n" * bool(size), unit)
    return enp.MeshFile(mesh.file, unit=unit, axisymmetric=axisymmetric)


def inlaid_disk(folder, ratio):
    """A disk of radius 10 µm, under a hemisphere that is `ratio` times as wide."""
    far = 10 * ratio
    script = f"""
        Point(1) = {{0, 0, 0}}; Point(2) = {{10, 0, 0}};
        Point(3) = {{{far}, 0, 0}}; Point(4) = {{0, {far}, 0}};
        Line(1) = {{1, 2}}; Line(2) = {{2, 3}}; Circle(3) = {{3, 1, 4}}; Line(4) = {{4, 1}};
        Curve Loop(1) = {{1:4}}; Plane Surface(1) = {{1}};
        Physical Surface("bath") = {{1}};
        Physical Curve("disk") = {{1}}; Physical Curve("bulk") = {{3}};
    """
    return enp.MeshFile(drawing(folder, script).file, unit="um", axisymmetric=True)


def slab(working, far=None, electrolyte=STIRRED, **changes):
    """1 cm of a stirred bath, with a resistance of 1e-3 Ω m²."""
    return enp.Case(
        mesh=enp.BoxMesh(size=[0.01], cells=[4]),
        electrolyte=electrolyte,
        boundaries=[enp.Electrode("xmin", **working), far or enp.Reservoir("xmax", potential=0)],
        **changes,
    )
