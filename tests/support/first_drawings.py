"""Cells as first drawn, whose limiting currents are known. The reactant is neutral, so migration
does not change them."""

import gmsh
from helpers import FARADAY, write
from mesh_files import first_rank

import enp_dolfinx as enp

D, BULK = 1e-9, 1.0
SPECIES = [
    enp.Species("A", charge=0, diffusivity=D, concentration=BULK),
    enp.Species("B", charge=1, diffusivity=D, concentration=1000),
    enp.Species("Cl", charge=-1, diffusivity=2e-9, concentration=1000),
]
OXIDATION = enp.Reaction(
    "couple", reduced={"A": 1}, oxidized={"B": 1}, electrons=1, exchange_current_density=10
)
PER_CONDUCTANCE = FARADAY * D * BULK  # the limiting current, over area / thickness
GAP, BAND, SPEED = 0.01, 0.02, 0.03
# Lévêque's mean Sherwood number with Newman's next term, which is good to 0.05% here.
_GRAETZ = SPEED * (2 * GAP) ** 2 / (D * BAND)
BAND_LIMIT = (1.8488 * _GRAETZ ** (1 / 3) - 0.4) * BAND / (2 * GAP) * PER_CONDUCTANCE

CHANNEL = """
xs[] = {0, 20, 40, 60};
For i In {0:3}
  Point(1 + i) = {xs[i], 0, 0, 4};
  Point(8 - i) = {xs[i], 10, 0, 4};
EndFor
For i In {1:8}
  Line(i) = {i, i % 8 + 1};
EndFor
Curve Loop(1) = {1:8};
Plane Surface(1) = {1};
"""


def working(name="working", **place):
    return enp.Electrode(name, reactions=[OXIDATION], potential=0.8, **place)


def cell(mesh, boundaries, tolerance, **changes):
    usual = {"species": SPECIES, "discretization": enp.Discretization(tolerance=tolerance)}
    return enp.Case(mesh=mesh, boundaries=boundaries, **usual | changes)


def still_layer(tolerance, cells=10, growth=1, **changes):
    """1 mm of electrolyte."""
    mesh = enp.BoxMesh(size=[1e-3], cells=[cells], growth=growth)
    boundaries = [working("xmin"), enp.Reservoir("xmax", potential=0)]
    return cell(mesh, boundaries, tolerance, **changes)


def band(mesh, tolerance=0.01, dimension=2, is_computed=False):
    """An electrode in the floor of a channel, from x = 20 to 40 mm. Its layer is 0.13 mm thick."""
    profile = f"6*{SPEED} * y/{GAP} * (1 - y/{GAP})"
    flow = enp.Flow([profile, 0, 0][:dimension])
    boundaries = [
        enp.Inlet("inlet", where="x <= 0", mean_velocity=SPEED if is_computed else None),
        enp.Outlet("outlet", where="x >= 0.06"),
        enp.Reservoir("roof", where="y >= 0.01", potential=0),
        working(where="y <= 0 and 0.02 <= x <= 0.04"),
    ]
    flow = enp.Flow(model="navier-stokes", viscosity=0.01, density=1000) if is_computed else flow
    return cell(mesh, boundaries, tolerance, flow=flow)


def drawing(folder, script, unit="mm"):
    return enp.MeshFile(write(folder / "cell.geo", script), unit=unit)


def exported(path, draw, **options):
    """A CAD file of what `draw` makes with OpenCASCADE. Unless it is BREP, it is in mm."""
    with first_rank() as is_first:
        if is_first:
            gmsh.initialize(readConfigFiles=False, interruptible=False)
            try:
                gmsh.option.setNumber("General.Terminal", 0)
                draw(gmsh.model.occ)
                gmsh.model.occ.synchronize()
                gmsh.write(str(path))
            finally:
                gmsh.finalize()
    return enp.MeshFile(path, **options)


def shell(occ):
    """An eighth of the space between spheres with radii 1 and 4."""
    spheres = ((3, occ.addSphere(0, 0, 0, r, -1, 0, 1.5707963268, 1.5707963268)) for r in (4, 1))
    occ.cut(*([sphere] for sphere in spheres))
