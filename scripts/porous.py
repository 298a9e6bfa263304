"""Counts the linear iterations of a 3D porous electrode over its kinetics, conductivity,
permeability and mesh, and compares its time for each unknown with the reactor's.

    scripts/env python scripts/porous.py [-c tetrahedron]
"""

import argparse
import sys

from mpi4py import MPI

import enp_dolfinx as enp

LENGTH, WIDTH, HEIGHT = 1e-2, 4e-3, 2e-3
LIQUID = 40  # S/m, roughly, in the pores
USUAL = {"rate_constant": 1e-6, "ratio": 10.0, "permeability": 1e-10, "fineness": 2}
RANGES: dict[str, list[float]] = {
    "rate_constant": [1e-8, 1e-6, 1e-4, 1e-2, 1],
    "ratio": [1e-2, 1, 1e3, 1e6],
    "permeability": [1e-5, 1e-8, 1e-14],
    "fineness": [1, 3, 4],
}
MOST_RATIO, REPEATS = 2, 3


def porous_cell(
    rate_constant: float,
    ratio: float,
    permeability: float,
    fineness: float,
    cell_type: str = "hexahedron",
) -> enp.Case:
    """Iron is reduced in a felt that the flow passes through. Above a separator, acid is made."""
    iron = enp.Reaction(
        "iron", oxidized={"Fe3": 1}, reduced={"Fe2": 1}, electrons=1, rate_constant=rate_constant
    )
    acid = enp.Reaction("acid", oxidized={"H": 1}, electrons=1, exchange_current_density=1e3)
    felt = enp.Porous(
        "felt",
        where=f"z < {0.75 * HEIGHT}",
        porosity=0.85,
        permeability=permeability,
        reactions=[iron],
        specific_area=1e5,
        solid_conductivity=ratio * LIQUID,
    )
    separator = enp.Porous(
        "separator", where=f"z > {0.75 * HEIGHT}", porosity=0.5, permeability=permeability / 10
    )
    cells = [round(fineness * count) for count in (8, 4, 4)]
    return enp.Case(
        mesh=enp.BoxMesh(size=[LENGTH, WIDTH, HEIGHT], cells=cells, cell_type=cell_type),
        species=[
            enp.Species("Fe3", charge=3, diffusivity=6e-10, concentration=100),
            enp.Species("Fe2", charge=2, diffusivity=7e-10, concentration=100),
            enp.Species("H", charge=1, diffusivity=9.3e-9, concentration=1000),
            enp.Species("Cl", charge=-1, diffusivity=2e-9, concentration=1500),
        ],
        flow=enp.Flow(model="stokes", viscosity=1e-3),
        regions=[felt, separator],
        boundaries=[
            enp.Inlet("xmin", mean_velocity=0.01),
            enp.Outlet("xmax"),
            enp.Collector("rib", where=f"z <= 0 and y <= {WIDTH / 2}", potential=-0.1),
            enp.Electrode("zmax", reactions=[acid], potential=0),
        ],
        discretization=enp.Discretization(tolerance=None),
        solver=enp.Solver(preset="iterative"),
    )


def per_unknown(result: enp.Result) -> float:
    """In microseconds, without the flow."""
    seconds = result.seconds["solve"] - result.solve_phases.get("flow", 0)
    return float(1e6 * seconds / result.summary()["dofs"])


def spread_of_iterations(cell_type: str) -> float:
    totals, means = [], []
    for name, value in ((name, value) for name, values in RANGES.items() for value in values):
        result = enp.solve(porous_cell(**USUAL | {name: value}, cell_type=cell_type))
        assert result.flow is not None
        totals.append(result.iterations["outer"])
        means.append(totals[-1] / result.iterations["newton"])
        say(
            f"{name} {value:g}: {totals[-1]} iterations in {result.iterations['newton']} Newton "
            f"steps, {result.flow.iterations['linear']} for the flow, "
            f"{result.summary()['dofs']:,} unknowns"
        )
    say(f"{min(totals)} to {max(totals)} in all, {min(means):.1f} to {max(means):.1f} in a step")
    return max(max(counts) / min(counts) for counts in (totals, means))


def ratio_of_times(cell_type: str) -> float:
    """The two are solved in turn, and each one's least time counts."""
    cases = (
        porous_cell(**USUAL | {"fineness": max(RANGES["fineness"])}, cell_type=cell_type),
        enp.load_case("reactor-paper"),
    )
    times = [[per_unknown(enp.solve(case)) for case in cases] for _ in range(REPEATS)]
    porous, flat = map(min, zip(*times, strict=True))
    say(f"{porous:.1f} us for each unknown, {porous / flat:.2f} times the reactor's {flat:.1f}")
    return float(porous / flat)


def say(line: str) -> None:
    if MPI.COMM_WORLD.rank == 0:
        print(line, flush=True)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("-c", "--cell-type", default="hexahedron")
    cell_type = parser.parse_args().cell_type
    return int(max(spread_of_iterations(cell_type), ratio_of_times(cell_type)) > MOST_RATIO)


if __name__ == "__main__":
    sys.exit(main())
