"""Draws the README's picture: the packaged reactor's mid-plane. Run it on one rank.

scripts/env python scripts/plot_reactor.py docs/images/reactor.png
"""

import sys
from typing import Any

import matplotlib.pyplot as plt
import numpy as np

import enp_dolfinx as enp


def mid_plane(result: enp.Result) -> tuple[Any, Any]:
    """The x and y in mm, and the indices, of the nodes of each cell's face at half the width."""
    space = result.fields["potential"].function_space
    x, cells = space.tabulate_dof_coordinates(), space.dofmap.list
    cells = cells[np.isclose(x[cells, 2].max(axis=1), x[:, 2].max() / 2)]
    on_plane = np.isclose(x[cells, 2], x[:, 2].max() / 2)
    return 1e3 * x[:, :2], cells[on_plane].reshape(len(cells), 4)


def main() -> None:
    result = enp.solve(enp.load_case("reactor-paper", {"mesh.refine": 1}), progress=print)
    points, faces = mid_plane(result)
    triangles = np.concatenate([faces[:, :3], faces[:, 1:]])
    panels = [
        ("Cu", 1, (9.5, 10), "Cu²⁺ released by the anode", "RdBu_r", (2.5, 17.5)),
        ("potential", 1e3, (0, 10), "Electrolyte potential", "viridis", (None, None)),
        ("Cu", 1, (0, 0.5), "Cu²⁺ used up by the cathode", "RdBu_r", (2.5, 17.5)),
    ]
    figure, axes = plt.subplots(3, sharex=True, figsize=(8, 4.4), layout="constrained")
    for axis, (name, factor, heights, title, colours, limits) in zip(axes, panels, strict=True):
        values = factor * result.fields[name].x.array
        image = axis.tripcolor(
            *points.T, triangles, values, shading="gouraud", cmap=colours, clim=limits
        )
        axis.plot([50, 70, np.nan, 50, 70], [0, 0, np.nan, 10, 10], color="k", linewidth=5)
        axis.set(xlim=(30, 120), ylim=heights, ylabel="y (mm)")
        axis.set_title(title, loc="left", fontsize=10)
        figure.colorbar(
            image, ax=axis, label="mol/m³" if name == "Cu" else "mV", aspect=6, pad=0.02
        )
    axes[-1].set_xlabel("x (mm), along the flow")
    figure.savefig(sys.argv[1], dpi=110)


if __name__ == "__main__":
    main()
