"""The numbers of one steady state, or of one time."""

import dataclasses
import functools
import weakref
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

from ..diagnostics import FAILURE, Diagnostic, warnings_in
from ..flow.result import FlowResult

T = TypeVar("T")

# The values of `Point.accuracy`.
MET = "met"
NOT_MET = "not met"
UNRESOLVED = "unresolved"
UNCHECKED = "unchecked"


@dataclass(frozen=True)
class ElectrodeResult:
    """The potential and the currents of one electrode.

    Anodic current is positive. Currents are in A in 3D or with axisymmetry, in A/m (per metre of
    depth) in a plane 2D cell, and in A/m² in 1D.

    Attributes:
        potential: The potential of the metal in V, whether it was given or computed.
        current: The total current.
        area: The electrode's area in m², its length in m in a plane 2D cell, and 1 in 1D. So
            ``current / area`` is always the mean current density in A/m².
        reactions: The current of each reaction, by name. In a transient, the current that
            charges a double layer is listed as ``"double_layer"``.
        current_error: An estimate of the error in `current`, in the same unit. It is None if the
            current is given, if the mesh misses a diffusion layer, or if the tolerance is
            ``"none"`` and no estimate was asked for.
        potential_error: The same for `potential`, in V, if the current is given.
        growth_rate: The "min", "max" and "mean" over the electrode of how fast its deposit grows,
            in m/s. It is negative where metal dissolves, and None if no reaction has a `Deposit`.
        thickness: The same for what has grown since the start of a transient, in m.
        current_efficiency: The share that the reactions with a deposit have of the current in their
            own direction, from 0 to 1.
    """

    potential: float
    current: float
    area: float
    reactions: Mapping[str, float]
    current_error: float | None = None
    potential_error: float | None = None
    growth_rate: Mapping[str, float] | None = None
    thickness: Mapping[str, float] | None = None
    current_efficiency: float | None = None

    @property
    def shares(self) -> dict[str, float]:
        """Each reaction's fraction of the current in its own direction: its current efficiency.

        A cathodic reaction's current is divided by the sum of the cathodic currents, and an anodic
        reaction's by the sum of the anodic currents.
        """
        currents = self.reactions.values()
        shares = {}
        for name, current in self.reactions.items():
            same_direction = sum(other for other in currents if (other > 0) == (current > 0))
            shares[name] = current / same_direction if current else 0.0
        return shares


@dataclass(frozen=True)
class OutletResult:
    """What leaves through one outlet.

    Attributes:
        flow_rate: The volume that leaves per second: in m³/s, or m²/s in a plane 2D cell and m/s
            in 1D.
        concentrations: The mixing-cup concentration of each species, in mol/m³. This is the mean
            over the outlet, weighted by the flow.
        conversion: 1 − c_out/c_in for each species, where c_out is its mixing-cup concentration
            here and c_in that of all inlets together. A species that no inlet brings is left out.
    """

    flow_rate: float
    concentrations: Mapping[str, float]
    conversion: Mapping[str, float]


@dataclass(frozen=True)
class RegionResult:
    """What one region holds, makes and exchanges.

    Amounts are in mol/s, or mol/(m s) in a plane 2D cell and mol/(m² s) in 1D.

    Attributes:
        volume: In m³, or m² in a plane 2D cell and m in 1D. It includes any solid.
        means: The mean of each species in mol/m³, and of the liquid's "potential" in V.
        reactions: The current of each reaction on its pores' walls, in the unit of an electrode's.
        current: For a membrane, the current through it, with the sign of its `Point.fluxes`. For
            other regions, None.
        inflows: What enters from each neighbouring region or boundary, as in
            ``inflows["membrane"]["H"]``. Cells in no region are called ``"(free electrolyte)"``.
        production: What its reactions and sources make of each species. In a transient, this is
            less the rate at which the region stores it.
        balances: For each species, the relative error in the sum of its inflows and its production.
    """

    volume: float
    means: Mapping[str, float]
    reactions: Mapping[str, float]
    current: float | None
    inflows: Mapping[str, Mapping[str, float]]
    production: Mapping[str, float]
    balances: Mapping[str, float]


@dataclass(frozen=True, kw_only=True, eq=False)
class Point:
    """The numbers of one steady solve, or of one output time of a transient.

    They are in SI units, and the same on every rank. A point holds no fields; a `Result` does.

    Attributes:
        value: The value of a sweep's parameter, a transient's time in s, or None for a single
            steady solve.
        converged: Whether the equations were solved.
        electrodes: An `ElectrodeResult` for each electrode, by name.
        outlets: An `OutletResult` for each outlet, by name.
        fluxes: What enters through each permeable boundary, as in ``fluxes["gas"]["CO2"]``: in
            mol/s, or mol/(m s) in a plane 2D cell and mol/(m² s) in 1D. It also has what crosses
            each membrane, which is positive along the axis that the membrane faces, or for a
            tube, outward.
        errors: An estimate of the absolute error of each output that the tolerance holds for, by
            its path, as in ``errors["electrodes.anode.current"]``. A given value has none.
        flux_errors: The same for the `fluxes`, in the same layout as those.
        derivatives: If the case asks for them, the derivative of each output by each parameter in
            SI units, as in ``derivatives["electrodes.anode.current"]["parameters.U"]``.
        sensitivities: The same as d ln(output) / d ln(parameter): the per cent by which the output
            grows if the parameter grows by one per cent. An output that is 0 has none.
        regions: A `RegionResult` for each region, by name.
        statistics: The "min", "max" and "mean" of each species in mol/m³ and of the "potential"
            in V, as in ``statistics["Cu"]["min"]``. With porous electrodes, it also has their
            "solid_potential" in V, and their "reaction_current" in A/m³.
        probes: The value of each of those fields at each probe, as in ``probes["wake"]["Cu"]``.
        balances: The relative error in the overall balance of "charge" and of each species.
        iterations: The number of "newton" steps, and the total of "outer" linear iterations. A
            transient counts from the previous output time, and also gives the number of time
            "steps" and of "rejected" ones.
        inner_iterations: The mean number of iterations in one inner solve for the "potential"
            and for a "concentration". It is empty for a direct solver.
        residuals: The norm of the scaled residual at the start and after each Newton step.
        flow: A `FlowResult` if the flow is computed, and None otherwise.
        ph: None if no species is recognised as the proton. Otherwise a table with the name of
            that "species", the "min" and "max" pH, and the pH at each of the "electrodes" and
            "probes", as in ``ph["electrodes"]["cathode"]``.
        conductivity: That of the bulk electrolyte in S/m, or None if it has no ions.
        diagnostics: Each `Diagnostic` about this point.
        accuracy: Whether the tolerance is "met" or "not met". If that is ``"none"``, this is
            "unresolved" if the mesh clearly misses a diffusion layer, and otherwise "unchecked".
    """

    value: float | None
    converged: bool
    electrodes: Mapping[str, ElectrodeResult]
    outlets: Mapping[str, OutletResult]
    statistics: Mapping[str, Mapping[str, float]]
    probes: Mapping[str, Mapping[str, float]]
    balances: Mapping[str, float]
    iterations: Mapping[str, int]
    inner_iterations: Mapping[str, float]
    residuals: tuple[float, ...]
    flow: FlowResult | None
    ph: Mapping[str, Any] | None
    diagnostics: tuple[Diagnostic, ...]
    accuracy: str = UNCHECKED
    conductivity: float | None = None
    fluxes: Mapping[str, Mapping[str, float]] = dataclasses.field(default_factory=dict)
    errors: Mapping[str, float] = dataclasses.field(default_factory=dict)
    flux_errors: Mapping[str, Mapping[str, float]] = dataclasses.field(default_factory=dict)
    regions: Mapping[str, RegionResult] = dataclasses.field(default_factory=dict)
    derivatives: Mapping[str, Mapping[str, float]] = dataclasses.field(default_factory=dict)
    sensitivities: Mapping[str, Mapping[str, float]] = dataclasses.field(default_factory=dict)

    @property
    def warnings(self) -> tuple[str, ...]:
        """The `diagnostics` that are more than notes, as sentences."""
        return warnings_in(self.diagnostics)


def failure_of(point: Point) -> Diagnostic:
    """Return why a point has not converged, or has not met its tolerance."""
    return next(diagnostic for diagnostic in point.diagnostics if diagnostic.severity == FAILURE)


def once_per_point(derive: Callable[[Point], T]) -> Callable[[Point], T]:
    """Remember what a function makes of each point, for as long as the point lives."""
    cache: weakref.WeakKeyDictionary[Point, T] = weakref.WeakKeyDictionary()

    @functools.wraps(derive)
    def cached(point: Point) -> T:
        if point not in cache:
            cache[point] = derive(point)
        return cache[point]

    return cached


def point_attributes(point: Point, **changes: Any) -> dict[str, Any]:
    """Return a point's attributes, with some `changes`, as keywords for a `Result`."""
    attributes = {field.name: getattr(point, field.name) for field in dataclasses.fields(Point)}
    return attributes | changes
