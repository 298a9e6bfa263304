"""Writes the mesh files that people bring, with gmsh and meshio."""

import contextlib

import gmsh
import meshio
import numpy as np
from mpi4py import MPI

# A channel in mm, in three sections. The middle one has the electrodes.
SECTIONS = """
xs[] = {0, 50, 70, 120};
For i In {0:3}
  Point(1 + i) = {xs[i], 0, 0}; Point(5 + i) = {xs[i], 10, 0}; Line(7 + i) = {1 + i, 5 + i};
EndFor
For i In {0:2}
  Line(1 + i) = {1 + i, 2 + i}; Line(4 + i) = {5 + i, 6 + i};
  Curve Loop(1 + i) = {1 + i, 8 + i, -(4 + i), -(7 + i)}; Plane Surface(1 + i) = {1 + i};
EndFor
Transfinite Curve{1:6} = 5; Transfinite Curve{7:10} = 7 Using Bump 0.05;
Transfinite Surface{1:3}; Recombine Surface{1:3};
"""
NUMBERS = {"inlet": 11, "outlet": 12, "cathode": 13, "anode": 14}
BATH = 'Physical Surface("bath", 1) = {1:3};\n'


def boundaries(*names):
    """The channel's four groups, under these names. An empty one leaves only the number."""
    labels = [f'"{name}", ' * bool(name) for name in names or NUMBERS]
    groups = zip(labels, NUMBERS.values(), (7, 10, 2, 5), strict=True)
    return "".join(f"Physical Curve({a}{number}) = {{{line}}};\n" for a, number, line in groups)


CHANNEL = SECTIONS + BATH + boundaries()


@contextlib.contextmanager
def first_rank():
    try:
        yield MPI.COMM_WORLD.rank == 0
    finally:
        MPI.COMM_WORLD.barrier()


def saved_by_gmsh(path, script, edit=None, **options):
    """`options` are gmsh's Mesh options. `edit` may change the mesh before it is saved."""
    with first_rank() as is_first:
        if is_first:
            path.with_suffix(".geo").write_text(script + "\n", encoding="utf-8")
            gmsh.initialize(readConfigFiles=False, interruptible=False)
            try:
                gmsh.option.setNumber("General.Terminal", 0)
                gmsh.open(str(path.with_suffix(".geo")))
                for name, value in options.items():
                    gmsh.option.setNumber(f"Mesh.{name}", value)
                gmsh.model.mesh.generate(gmsh.model.getDimension())
                if edit:
                    edit(gmsh.model.mesh)
                gmsh.write(str(path))
            finally:
                gmsh.finalize()
    return path


def rewritten(path, change):
    with first_rank() as is_first:
        if is_first:
            path.write_bytes(change(path.read_bytes()))
    return path


def saved_by_meshio(path, msh, kinds=None, array="gmsh:physical", edit=None, **options):
    """The cells of these kinds, or all, with their groups' numbers in `array`."""
    with first_rank() as is_first:
        if is_first:
            mesh = meshio.read(msh, "gmsh")
            cells = {
                kind: rows for kind, rows in mesh.cells_dict.items() if kind in (kinds or kind)
            }
            tags = [mesh.cell_data_dict["gmsh:physical"][kind].astype(np.int32) for kind in cells]
            converted = meshio.Mesh(mesh.points, cells, cell_data={array: tags})
            if edit:
                edit(converted)
            converted.write(path, **options)
    return path
