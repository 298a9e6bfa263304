"""The solution as Functions in SI units, and figures that describe them."""

from collections.abc import Mapping

import numpy as np
from dolfinx import fem
from mpi4py import MPI

from ...diagnostics import DOUBT, WARNING, Diagnostic
from ...model.case import transported_of
from ...model.checks import SOLID_FIELDS
from ...physics.nernst_planck import NernstPlanck

_NEGATIVE_FRACTION = 1e-3  # of a species' scale
_SATURATED = 1e5  # mol/m³, about twice that of water itself


def fields_in_si(problem: NernstPlanck) -> dict[str, fem.Function]:
    """Every species in the case's order, the eliminated one too, and then the potential."""
    e = problem.electrolyte
    kept = {name: float(unknown.scale) * unknown.x.array for name, unknown in e.unknowns.items()}
    values = problem.scales.neutrality.completed(
        kept, -problem.fixed_charges if problem.case.regions else 0
    )
    values["potential"] = float(e.origin) + float(e.thermal_voltage) * e.psi.x.array

    fields = {}
    for name in (*(species.name for species in transported_of(problem.case)), "potential"):
        fields[name] = fem.Function(e.psi.function_space, name=name)
        fields[name].x.array[:] = values[name]
    return fields


def describe_fields(
    fields: Mapping[str, fem.Function], means: Mapping[str, float]
) -> dict[str, dict[str, float]]:
    """Each field's least and greatest nodal value, and its mean over the volume."""
    comm = fields["potential"].function_space.mesh.comm
    return {
        name: {
            "min": comm.allreduce(float(_least(name, field.x.array)), MPI.MIN),
            "max": comm.allreduce(float(-_least(name, -field.x.array)), MPI.MAX),
            "mean": means[name],
        }
        for name, field in fields.items()
    }


def _least(name: str, values: np.ndarray) -> float:
    """A solid's fields are NaN outside it. In others, a NaN marks a failure, and has to show."""
    least = np.fmin if name in SOLID_FIELDS else np.minimum
    return float(least.reduce(values, initial=np.inf))


def implausible_concentrations(
    problem: NernstPlanck,
    fields: Mapping[str, fem.Function],
    ranges: Mapping[str, Mapping[str, float]],
) -> list[Diagnostic]:
    """A warning for each species that dips clearly below zero, or exceeds what can dissolve."""
    warnings = []
    for name in (species.name for species in transported_of(problem.case)):
        scale, least = problem.scales.concentrations[name], ranges[name]["min"]
        if least < -_NEGATIVE_FRACTION * max(scale, ranges[name]["max"]):
            nodes = fields[name].function_space.tabulate_dof_coordinates()[
                fields[name].x.array == least
            ]
            found = problem.mesh.comm.allreduce(nodes[:1, : problem.mesh.topology.dim].tolist())
            place = problem.geometry.domain.frame.describe(found[0])
            text = f"{name} falls to {least:.3g} mol/m^3 at {place}."
            advice = "The mesh is too coarse there for the field."
            warnings.append(Diagnostic("negative-concentration", DOUBT, text, advice, name))
        if ranges[name]["max"] > max(_SATURATED, 2 * scale):
            text = f"{name} rises to {ranges[name]['max']:.3g} mol/m^3, which no solution can hold."
            advice = "The model has no precipitation: lower the voltage or the current."
            warnings.append(Diagnostic("oversaturated", WARNING, text, advice, name))
    return warnings
