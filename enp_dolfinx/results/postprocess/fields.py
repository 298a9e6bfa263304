"""The solution as Functions in SI units, and figures that describe them."""

from collections.abc import Mapping

import numpy as np
from dolfinx import fem
from mpi4py import MPI

from ...meshing.arrays import Floats
from ...model.case import transported_of
from ...model.rules.chemistry import SOLID_FIELDS
from ...physics.nernst_planck import NernstPlanck


def nodal_values(problem: NernstPlanck) -> dict[str, Floats]:
    """Of each species that is a field, and of the potential, in SI units."""
    e = problem.electrolyte
    kept = {name: float(unknown.scale) * unknown.x.array for name, unknown in e.unknowns.items()}
    values = problem.scales.neutrality.completed(
        kept, -problem.fixed_charges if problem.case.regions else 0
    )
    values["potential"] = float(e.origin) + float(e.thermal_voltage) * e.psi.x.array
    return values


def fields_in_si(problem: NernstPlanck) -> dict[str, fem.Function]:
    """Every species in the case's order, the eliminated one too, and then the potential."""
    values, fields = nodal_values(problem), {}
    for name in (*(species.name for species in transported_of(problem.case)), "potential"):
        fields[name] = fem.Function(problem.electrolyte.psi.function_space, name=name)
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
