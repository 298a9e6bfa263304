"""What a result says about its flow."""

from dataclasses import dataclass


@dataclass(frozen=True)
class FlowResult:
    """The overall figures of a computed flow.

    Attributes:
        pressure_drop: The mean pressure at the inlets minus that at the outlets, in Pa. It is 0 in
            a closed cell.
        flow_rate: The volume that enters per second: in m³/s, or in m²/s in a plane 2D cell.
        reynolds: The Reynolds number, from the hydraulic diameter (4 × volume / wetted area) and
            the mean speed of the inlets, or with none, of the fastest wall. It is None if the
            `Flow` has no density.
        iterations: The number of "picard" steps, and the total of "linear" iterations.
    """

    pressure_drop: float
    flow_rate: float
    reynolds: float | None
    iterations: dict[str, int]
