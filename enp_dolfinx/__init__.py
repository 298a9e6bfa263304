"""Solves the electroneutral Nernst-Planck equations with a high-order DG method.

The names in `__all__` are the public interface. Submodules are internal.
"""

import importlib
from typing import TYPE_CHECKING, Any

from . import stack

stack.prepare()  # before anything below loads NumPy's BLAS

# ruff: noqa: E402
from .casefile.reader import load_case
from .diagnostics import Diagnostic
from .errors import ConvergenceError, InputError
from .model.boundaries import (
    Collector,
    Electrode,
    Inlet,
    Outlet,
    Permeable,
    Reservoir,
    Symmetry,
    Wall,
)
from .model.case import Case
from .model.chemistry.bulk import Bulk, BulkReaction
from .model.chemistry.reactions import Deposit, Reaction, Surface
from .model.chemistry.species import Species
from .model.electrolyte import Electrolyte
from .model.flow import Flow
from .model.meshes import BoxMesh, DolfinxMesh, MeshFile, ReactorMesh, UnstructuredReactorMesh
from .model.regions import Compartment, Membrane, Porous
from .model.settings import Derivatives, Discretization, Solver
from .model.studies import Sweep, Transient
from .model.variants.equilibrium import equilibrate
from .version import __version__

if TYPE_CHECKING:
    from .flow.result import FlowResult
    from .results.loading import load_result
    from .results.point import ElectrodeResult, OutletResult, Point, RegionResult
    from .results.result import Result
    from .studies.study import solve

__all__ = [
    "BoxMesh",
    "Bulk",
    "BulkReaction",
    "Case",
    "Collector",
    "Compartment",
    "ConvergenceError",
    "Deposit",
    "Derivatives",
    "Diagnostic",
    "Discretization",
    "DolfinxMesh",
    "Electrode",
    "ElectrodeResult",
    "Electrolyte",
    "Flow",
    "FlowResult",
    "Inlet",
    "InputError",
    "Membrane",
    "MeshFile",
    "Outlet",
    "OutletResult",
    "Permeable",
    "Point",
    "Porous",
    "Reaction",
    "ReactorMesh",
    "RegionResult",
    "Reservoir",
    "Result",
    "Solver",
    "Species",
    "Surface",
    "Sweep",
    "Symmetry",
    "Transient",
    "UnstructuredReactorMesh",
    "Wall",
    "__version__",
    "equilibrate",
    "load_case",
    "load_result",
    "solve",
]

# These start PETSc, which the command must first hand its options to.
_LOADED_ON_USE = {
    "ElectrodeResult": ".results.point",
    "FlowResult": ".flow.result",
    "OutletResult": ".results.point",
    "Point": ".results.point",
    "RegionResult": ".results.point",
    "Result": ".results.result",
    "load_result": ".results.loading",
    "solve": ".studies.study",
}


def __getattr__(name: str) -> Any:
    if name not in _LOADED_ON_USE:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    stack.require()
    return getattr(importlib.import_module(_LOADED_ON_USE[name], __name__), name)


def __dir__() -> list[str]:
    return __all__
