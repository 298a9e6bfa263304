"""Draws the manual's pictures of the packaged examples: all, or those that are named.

scripts/env python scripts/plot_examples.py docs/images [NAME]...
"""

import sys
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.figure import Figure
from mpi4py import MPI
from scipy.spatial import Delaunay

import enp_dolfinx as enp


def reactor() -> dict[str, Figure]:
    result = enp.solve(enp.load_case("reactor-paper", {"derivatives.parameters": "all"}))
    return {
        "fields": result.plot_fields(["Cu", "potential"]),
        "sensitivities": result.plot_sensitivities(),
    }


def reactor_accurate() -> dict[str, Figure]:
    profile = enp.solve(enp.load_case("reactor-accurate"), progress=print).profile("cathode")
    figure, axis = plt.subplots(figsize=(7, 4), layout="constrained")
    for place, level in (("mid-plane", 0.03), ("side wall", 0)):
        nearest = profile["z"][np.argmin(abs(profile["z"] - level))]
        row = np.flatnonzero(np.isclose(profile["z"], nearest))
        row = row[np.argsort(profile["x"][row])]
        label = f"near the {place} (z = {1e3 * nearest:.0f} mm)"
        axis.plot(1e3 * profile["x"][row], -profile["current_density"][row], ".-", label=label)
    axis.set(xlabel="x (mm), along the flow", ylabel="Cathodic current density (A/m²)")
    axis.set_ylim(bottom=0)
    axis.legend()
    return {"reactor-accurate": figure}


def film() -> dict[str, Figure]:
    result = enp.solve(enp.load_case("film"), progress=print)
    return {"film": result.plot_fields(["Ag", "potential"])}


def ferricyanide() -> dict[str, Figure]:
    result = enp.solve(enp.load_case("ferricyanide"), progress=print)
    return {"ferricyanide": result.plot_fields(["ferri", "potential"])}


def polarisation() -> dict[str, Figure]:
    points = enp.solve(enp.load_case("polarisation")).points
    readings = [point.electrodes["xmin"] for point in points]
    figure, axis = plt.subplots(figsize=(7, 4), layout="constrained")
    volts = [reading.potential for reading in readings]
    axis.plot(volts, [reading.current for reading in readings], "k.-", label="total")
    for name in ("copper", "hydrogen"):
        axis.plot(volts, [reading.reactions[name] for reading in readings], "--", label=name)
    axis.set(xlabel="Electrode potential (V)", ylabel="Current density (A/m²)")
    axis.legend()
    return {"polarisation": figure}


def spacer() -> dict[str, Figure]:
    result = enp.solve(enp.load_case("spacer"), progress=print)
    return {
        "spacer": result.plot_fields(["speed", "Cu"]),
        "spacer-cathode": result.plot_electrode("cathode"),
    }


def co2() -> dict[str, Figure]:
    result = enp.solve(enp.load_case("co2"))
    figure, (currents, ph, surface) = plt.subplots(1, 3, figsize=(12, 3.4), layout="constrained")
    volts = [point.value for point in result.points]
    for name, label in (("CO", "CO"), ("H2", "H₂")):
        shares = [-point.electrodes["xmin"].reactions[name] for point in result.points]
        currents.plot(volts, shares, ".-", label=label)
    ph.plot(volts, [point.ph and point.ph["electrodes"]["xmin"] for point in result.points], ".-")
    for name, label in (("CO2", "CO₂"), ("HCO3", "HCO₃⁻"), ("CO3", "CO₃²⁻"), ("OH", "OH⁻")):
        surface.plot(volts, [p.probes["surface"][name] for p in result.points], ".-", label=label)
    labels = "Cathodic current density (A/m²)", "pH at the electrode", "At the electrode (mol/m³)"
    for axis, label in zip(figure.axes, labels, strict=True):
        axis.set(xlabel="Electrode potential (V)", ylabel=label)
        axis.invert_xaxis()
    currents.legend()
    surface.legend(loc=(0.03, 0.45))
    return {"co2": figure}


def voltammogram() -> dict[str, Figure]:
    figure, axis = plt.subplots(figsize=(7, 4), layout="constrained")
    for support in ("1 mM", "10 mM", "1 M"):
        result = enp.solve(enp.load_case("voltammogram", {"parameters.support": support}))
        readings = [point.electrodes["xmin"] for point in result.points]
        axis.plot([r.potential for r in readings], [r.current for r in readings], label=support)
    axis.set(xlabel="Electrode potential (V)", ylabel="Current density (A/m²)")
    axis.legend(title="KCl")
    return {"voltammogram": figure}


def microdisk() -> dict[str, Figure]:
    result = enp.solve(enp.load_case("microdisk"))
    figure, (wave, around) = plt.subplots(1, 2, figsize=(11, 3.4), layout="constrained")
    currents = [1e9 * point.electrodes["disk"].current for point in result.points]
    wave.plot([point.value for point in result.points], currents, ".-")
    wave.set(xlabel="Disk potential (V)", ylabel="Current (nA)")
    _map(around, result, "Fc", "Fc (mol/m³) at 0.4 V", 1e-6, "µm")
    around.set(xlim=(-40, 40), ylim=(0, 40), aspect=1)
    return {"microdisk": figure}


def ring_disk() -> dict[str, Figure]:
    result = enp.solve(enp.load_case("ring-disk"))
    figure, (waves, wake) = plt.subplots(1, 2, figsize=(11, 3.4), layout="constrained")
    for name in ("disk", "ring"):
        currents = [1e6 * point.electrodes[name].current for point in result.points]
        waves.plot([point.value for point in result.points], currents, ".-", label=name)
    waves.set(xlabel="Disk potential (V)", ylabel="Current (µA)")
    waves.legend()
    _map(wake, result, "Fe(CN)6^4-", "Ferrocyanide (mol/m³) at −0.1 V, not to scale", 1e-3, "mm")
    wake.set(ylim=(0, 0.04))
    return {"ring-disk": figure}


def hull_cell() -> dict[str, Figure]:
    result = enp.solve(enp.load_case("hull-cell"))
    figure, (bath, panel) = plt.subplots(1, 2, figsize=(11, 3.4), layout="constrained")
    _map(bath, result, "potential", "Potential (V)", 1e-3, "mm")
    bath.set(aspect=1)
    table = result.profile("cathode")
    panel.plot(1e3 * np.hypot(table["x"] - 0.048, table["y"] - 0.064), 3.6e9 * table["growth_rate"])
    panel.set(xlabel="Distance from the near end (mm)", ylabel="Growth rate (µm/h)", ylim=(0, None))
    return {"hull-cell": figure}


def galvanic_couple() -> dict[str, Figure]:
    result = enp.solve(enp.load_case("galvanic-couple"))
    figure, (water, metals) = plt.subplots(
        2, figsize=(8, 4.6), height_ratios=[1, 3], layout="constrained"
    )
    _map(water, result, "potential", "Potential (V)", 1e-3, "mm")
    for name in ("zinc", "steel"):
        table = result.profile(name)
        metals.plot(1e3 * table["x"], table["current_density"], label=name)
    metals.set(xlabel="x (mm)", ylabel="Current density (A/m²)", xlim=(0, 40))
    metals.legend()
    return {"galvanic-couple": figure}


def electrodialysis() -> dict[str, Figure]:
    result = enp.solve(enp.load_case("electrodialysis"), progress=print)
    figure, (curve, across) = plt.subplots(1, 2, figsize=(10, 3.8), layout="constrained")
    currents = [-(point.regions["cation_exchanger"].current or 0) / 0.03 for point in result.points]
    curve.plot([0, *(point.value for point in result.points)], [0, *currents], "o-")
    curve.set(xlabel="Voltage across the pair (V)", ylabel="Current density (A/m²)")
    _map(across, result, "Na", "Na (mol/m³) in the diluate, at 0.7 V", 1e-3, "mm")
    across.collections[0].set_clim(0, 20)
    across.set_ylim(0.4, 0.9)
    return {"electrodialysis": figure}


def flow_battery() -> dict[str, Figure]:
    result = enp.solve(enp.load_case("flow-battery"), progress=print)
    figure, (curve, across) = plt.subplots(1, 2, figsize=(10, 3.8), layout="constrained")
    currents = [point.electrodes["negative"].current / 0.4 for point in result.points]
    curve.plot(currents, [point.value for point in result.points], "o-")
    curve.set(xlabel="Current density (A/cm²)", ylabel="Cell voltage (V)")
    field = result.fields["reaction_current"]
    cells = field.function_space.dofmap.list
    heights = 1e3 * field.function_space.tabulate_dof_coordinates()[cells, 2].mean(axis=1)
    levels, which = np.unique(heights.round(6), return_inverse=True)
    means = np.bincount(which, field.x.array[cells].mean(axis=1)) / np.bincount(which)
    across.plot(levels, means / 1e6, "o-")
    across.set(xlabel="z (mm), across the membrane", ylabel="Reaction current (A/cm³), at 0.7 V")
    return {"flow-battery": figure}


def _map(axis: Any, result: enp.Result, name: str, title: str, length: float, unit: str) -> None:
    """Of a 2D field, on one rank. A round cell gets both halves."""
    field = result.fields[name]
    cells, values = field.function_space.dofmap.list, field.x.array
    places = field.function_space.tabulate_dof_coordinates()[:, :2] / length
    triangles = cells[:, Delaunay(field.function_space.element.interpolation_points).simplices]
    assert result.case is not None
    for side in (1, -1)[: 1 + result.case.mesh.axisymmetric]:
        x, y = side * places[:, 0], places[:, 1]
        image = axis.tripcolor(x, y, triangles.reshape(-1, 3), values, shading="gouraud")
    axis.figure.colorbar(image, ax=axis, shrink=0.8)
    axis.set(title=title, xlabel=f"x ({unit})", ylabel=f"y ({unit})")
    axis.margins(0)


def main() -> None:
    folder, *names = sys.argv[1:]
    in_1d = film, polarisation, co2, voltammogram
    on_the_bench = microdisk, ring_disk, hull_cell, galvanic_couple
    with_flow = ferricyanide, reactor, reactor_accurate, spacer, electrodialysis, flow_battery
    for example in (*in_1d, *on_the_bench, *with_flow):
        if example.__name__.replace("_", "-") in names or not names:
            for name, figure in example().items():
                if MPI.COMM_WORLD.rank == 0:
                    figure.savefig(Path(folder) / f"{name}.png", dpi=90, bbox_inches="tight")


if __name__ == "__main__":
    main()
