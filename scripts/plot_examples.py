"""Draws the manual's pictures of the packaged examples: all, or those that are named.

scripts/env python scripts/plot_examples.py docs/images [NAME]...
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.figure import Figure
from mpi4py import MPI

import enp_dolfinx as enp


def reactor() -> dict[str, Figure]:
    return {"fields": enp.solve(enp.load_case("reactor")).plot_fields(["Cu", "potential"])}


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


def main() -> None:
    folder, *names = sys.argv[1:]
    in_1d = film, polarisation, co2, voltammogram
    for example in (*in_1d, ferricyanide, reactor, reactor_accurate, spacer):
        if example.__name__.replace("_", "-") in names or not names:
            for name, figure in example().items():
                if MPI.COMM_WORLD.rank == 0:
                    figure.savefig(Path(folder) / f"{name}.png", dpi=90, bbox_inches="tight")


if __name__ == "__main__":
    main()
