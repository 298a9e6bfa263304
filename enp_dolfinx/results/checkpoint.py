"""Stores one point's fields so that any number of ranks can read them. docs/results.md has the
format."""

import json
import zipfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import basix
import basix.ufl
import numpy as np
import ufl
from dolfinx import fem
from dolfinx import mesh as meshes
from mpi4py import MPI

from ..errors import InputError
from ..meshing.arrays import DIMENSIONS, Floats, Integers
from ..meshing.domain import Domain
from ..meshing.frame import Frame
from ..meshing.mapping import cells_behind, facets_of_cells, lagrange, owned_cells, values_at
from ..meshing.partition import for_cells
from ..parallel import shared_errors, slice_of
from .pieces import Pieces, write_piece
from .profiles import Profile

FORMAT = 1


def stored_numbers(folder: Path) -> list[int]:
    names = (file.stem.removeprefix("point-") for file in folder.glob("point-*.json"))
    return sorted(int(name) for name in names if name.isdigit())


def has_mesh(folder: Path, name: str) -> bool:
    return (folder / f"{name}-cells_0.npy").exists()


def write_mesh(folder: Path, name: str, domain: Domain) -> None:
    mesh, count = domain.mesh, owned_cells(domain.mesh)
    numbering, local = mesh.geometry.index_map(), mesh.geometry.dofmaps[0][:count]
    sides = np.zeros(facets_of_cells(mesh)[:count].shape, np.int32)
    sides[cells_behind(mesh, domain.facet_tags.indices)] = domain.facet_tags.values
    parts = {
        "nodes": mesh.geometry.x[: numbering.size_local, : domain.dimension],
        "cells": numbering.local_to_global(local.ravel()).reshape(local.shape),
        "sides": sides,
    }
    with shared_errors(mesh.comm):
        for part, rows in parts.items():
            write_piece(folder / f"{name}-{part}", mesh.comm.rank, rows)


def write_point(
    folder: Path,
    number: int,
    origin: Mapping[str, Any],
    domain: Domain,
    fields: Mapping[str, fem.Function],
    others: Sequence[fem.Function],
    profiles: Mapping[str, Profile],
) -> None:
    """`others` are the ionic current, and then any of the flow."""
    mesh, space, stem = domain.mesh, fields["potential"].function_space, folder / _stem(number)
    count, geometry, element = (
        owned_cells(mesh),
        mesh.geometry.cmaps[0],
        space.element.basix_element,
    )
    columns = [field.x.array[space.dofmap.list[:count]] for field in fields.values()]
    for other in others:
        dofs = other.function_space.dofmap
        columns += [part[dofs.list[:count]] for part in other.x.array.reshape(-1, dofs.bs).T]
    header = {
        "format": FORMAT,
        **origin,
        "pieces": mesh.comm.size,
        "cell_type": mesh.topology.cell_name(),
        "geometry": [geometry.degree, basix.LagrangeVariant(geometry.variant).name],
        "axes": domain.frame.axes,
        "level": domain.frame.level,
        "boundaries": dict(domain.tags),
        "degree": element.degree,
        "points": element.points.tolist(),
        "fields": list(fields),
        "flow": [other.name for other in others[1:]],
        "electrodes": {name: list(profile.columns) for name, profile in profiles.items()},
    }
    with shared_errors(mesh.comm):
        write_piece(stem, mesh.comm.rank, np.stack(columns, axis=1))
        if mesh.comm.rank == 0:
            tables: dict[str, Any] = {}
            for index, profile in enumerate(profiles.values()):
                tables[f"columns{index}"] = list(profile.columns.values())
                tables[f"corners{index}"] = profile.corners
            np.savez(stem.with_suffix(".npz"), **tables)
            stem.with_suffix(".json").write_text(json.dumps(header, indent=1) + "\n")


class Checkpoint:
    """One stored point. Only `domain` is collective."""

    def __init__(self, folder: Path, number: int) -> None:
        self._stem = stem = folder / _stem(number)
        with self._explained():
            self.header = header = json.loads(stem.with_suffix(".json").read_bytes())
            check_format(header["format"], FORMAT, stem.with_suffix(".json"))
            self.nodes, self.cells, self._sides = (
                Pieces(folder / f"{header['mesh']}-{part}", header["pieces"])
                for part in ("nodes", "cells", "sides")
            )
            self._values = Pieces(stem, header["pieces"])
            if not len(self._values) == len(self.cells) == len(self._sides):
                raise ValueError("its arrays differ in length")
            self.cell = basix.CellType[header["cell_type"]]
            degree, variant = header["geometry"]
            self.geometry = lagrange(self.cell, degree, basix.LagrangeVariant[variant])
            self.element = lagrange(self.cell, header["degree"], basix.LagrangeVariant.gll_warped)
            self._from_stored = np.linalg.inv(values_at(self.element, np.array(header["points"])))
            self.names: list[str] = header["fields"]
            self.dimension = DIMENSIONS[header["cell_type"]]

    def values(self, cells: Integers) -> Floats:
        """By cell, column and node of `element`. After the fields come the current and the flow."""
        return np.asarray(self._values[cells] @ self._from_stored.T)

    def profile(self, electrode: str) -> Profile:
        names = self.header["electrodes"]
        index = list(names).index(electrode)
        with self._explained(), np.load(self._stem.with_suffix(".npz")) as tables:
            columns = zip(names[electrode], tables[f"columns{index}"], strict=True)
            return Profile(dict(columns), tables[f"corners{index}"])

    def domain(self, comm: MPI.Comm) -> Domain:
        """Its `original_cell_index` is the row in this checkpoint."""
        variant, shape = self.geometry.lagrange_variant, (self.dimension,)
        element = basix.ufl.element("P", self.cell, self.geometry.degree, variant, shape=shape)
        cells, nodes = (rows[slice_of(len(rows), comm)] for rows in (self.cells, self.nodes))
        partitioner = for_cells(len(cells), comm)
        mesh = meshes.create_mesh(comm, cells, ufl.Mesh(element), nodes, partitioner)
        mesh.topology.create_connectivity(self.dimension - 1, self.dimension)
        exterior = meshes.exterior_facet_indices(mesh.topology)
        behind, sides = cells_behind(mesh, exterior)
        tags = self._sides[mesh.topology.original_cell_index[behind]][np.arange(len(sides)), sides]
        frame = Frame(tuple(self.header["axes"]), tuple(self.header["level"]))
        facet_tags = meshes.meshtags(mesh, self.dimension - 1, exterior, tags)
        return Domain(mesh, facet_tags, self.header["boundaries"], frame)

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except InputError:
            raise
        except (OSError, ValueError, LookupError, TypeError, EOFError, zipfile.BadZipFile) as error:
            raise InputError(
                f"the checkpoint {self._stem} is damaged or incomplete ({error!s:.200}). Copy the "
                "whole folder again, or solve afresh."
            ) from None


def check_format(found: object, known: int, path: Path) -> None:
    if found != known:
        raise InputError(
            f"{path} has format {found!r}, and this version reads format {known}. Upgrade "
            "enp-dolfinx."
        )


def _stem(number: int) -> str:
    return f"point-{number:04}"
