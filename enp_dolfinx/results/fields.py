"""The solution as Functions in SI units, and figures that describe them."""

from collections.abc import Mapping

import numpy as np
from dolfinx import fem
from mpi4py import MPI

from ..forms.cnp import CNPSystem
from ..forms.integrals import Integrals, Terms
from ..forms.jit import Compiler

_NEGATIVE_FRACTION = 1e-3  # of a species' scale


def fields_in_si(system: CNPSystem) -> dict[str, fem.Function]:
    """Every species in the case's order, the eliminated one too, and then the potential."""
    scales = system.scales
    values = {
        name: scales.concentrations[name] * unknown.x.array
        for name, unknown in zip(system.kept, system.unknowns[1:], strict=True)
    }
    charge = sum(species.charge * values[species.name] for species in scales.kept)
    values[system.eliminated] = -charge / scales.eliminated.charge
    reference = float(system.reference_potential.value)
    values["potential"] = reference + scales.thermal_voltage * system.psi.x.array

    fields = {}
    for name in (*(species.name for species in system.case.species), "potential"):
        fields[name] = fem.Function(system.space, name=name)
        fields[name].x.array[:] = values[name]
    return fields


def describe_fields(
    system: CNPSystem, fields: Mapping[str, fem.Function], compiler: Compiler
) -> dict[str, dict[str, float]]:
    """Each field's least and greatest nodal value, and its mean over the volume."""
    comm, dx = system.mesh.comm, system.scheme.dx
    terms: Terms = {name: (field, dx) for name, field in fields.items()}
    integrals = Integrals(system.mesh, terms | {None: (1.0, dx)}, compiler).evaluate()
    return {
        name: {
            "min": comm.allreduce(float(field.x.array.min(initial=np.inf)), MPI.MIN),
            "max": comm.allreduce(float(field.x.array.max(initial=-np.inf)), MPI.MAX),
            "mean": integrals[name] / integrals[None],
        }
        for name, field in fields.items()
    }


def negative_concentrations(
    system: CNPSystem, fields: Mapping[str, fem.Function], ranges: Mapping[str, Mapping[str, float]]
) -> list[str]:
    """A warning for each species that dips clearly below zero."""
    warnings = []
    for name, scale in system.scales.concentrations.items():
        least = ranges[name]["min"]
        if least < -_NEGATIVE_FRACTION * max(scale, ranges[name]["max"]):
            nodes = system.space.tabulate_dof_coordinates()[fields[name].x.array == least]
            found = system.mesh.comm.allreduce(nodes[:1, : system.domain.dimension].tolist())
            place = ", ".join(f"{coordinate:.4g}" for coordinate in found[0])
            warnings.append(
                f"{name} falls to {least:.3g} mol/m^3 at ({place}) m. The mesh is too coarse "
                "there: refine it, or raise discretization.degree."
            )
    return warnings
