"""Stores the fields of a study's points so that any number of ranks can read them."""

import json
from collections.abc import Mapping
from pathlib import Path

import numpy as np
from mpi4py import MPI

from ....meshing.arrays import Floats
from ....meshing.domain import Domain
from ....meshing.whole import mesh_arrays
from ....parallel import shared_errors
from ...postprocess.profiles import Profile
from ..shared_file import share_arrays, write_chunks
from .layout import FORMAT, MESH_ARRAYS, ArrayLocations
from .snapshot import Snapshot


def append_point(
    file: Path, number: int, snapshot: Snapshot, domain: Domain, stored_mesh: ArrayLocations | None
) -> tuple[str, ArrayLocations]:
    """Append a point's arrays to `file`. Collective.

    The mesh is written too, unless `stored_mesh` says where in the file it is already.

    Returns:
        The point's line of the index, which is complete on rank 0, and where its mesh is.
    """
    comm = domain.mesh.comm
    arrays = {} if stored_mesh else dict(mesh_arrays(domain))
    arrays["values"] = snapshot.values
    if domain.regions:
        arrays["regions"] = domain.cell_regions[: len(snapshot.values)]
    shares = share_arrays(arrays, comm)
    position = _file_size(file, comm)
    # Rank 0 alone has the electrodes' tables, so they come last.
    shares |= share_arrays(_profile_arrays(snapshot.profiles), MPI.COMM_SELF)

    locations = dict(stored_mesh or {})
    chunks = []
    for name, share in shares.items():
        shape = [share.total_rows, *share.rows.shape[1:]]
        locations[name] = {"start": position, "dtype": share.rows.dtype.str, "shape": shape}
        chunks.append(share.chunk(position))
        position += share.total_bytes
    with shared_errors(comm):
        write_chunks(file, chunks, is_shared=comm.size > 1)
    line = json.dumps({"format": FORMAT, "number": number, **snapshot.header, "arrays": locations})
    return line + "\n", {name: locations[name] for name in MESH_ARRAYS}


def _file_size(file: Path, comm: MPI.Comm) -> int:
    """Return a file's size in bytes as rank 0 sees it, or 0 if it is missing. Collective."""
    size = 0
    with shared_errors(comm):
        if comm.rank == 0 and file.exists():
            size = file.stat().st_size
    return int(comm.bcast(size))


def _profile_arrays(profiles: Mapping[str, Profile]) -> dict[str, Floats]:
    arrays = {}
    for index, profile in enumerate(profiles.values()):
        arrays[f"columns{index}"] = np.array(list(profile.columns.values()))
        arrays[f"corners{index}"] = profile.corners
    return arrays
