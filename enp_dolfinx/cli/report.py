"""What `enp run` prints at the end."""

from ..results.result import Result
from ..values.units import CURRENTS
from .console import table

_Rows = list[list[str]]


def report(result: Result) -> str:
    parts = (_fields, _probes, _outlets, _electrodes, _balances)
    tables = [_curve(result)] if result.case.study else [part(result) for part in parts]
    seconds, steps = result.seconds, sum(point.iterations["newton"] for point in result.points)
    estimate = f"{seconds['estimate']:.1f} s to estimate, " if "estimate" in seconds else ""
    closing = (
        f"Converged in {steps} Newton step(s): {seconds['solve']:.1f} s to solve, {estimate}"
        f"{seconds['compile']:.1f} s to compile, {result.peak_memory_mb:,.0f} MiB."
    )
    return "\n" + "\n\n".join([*(table(rows) for rows in tables if len(rows) > 1), closing])


def _unit(result: Result) -> str:
    return CURRENTS[result.mesh.topology.dim].si_unit


def _label(field: str) -> str:
    return f"{field} ({'V' if field == 'potential' else 'mol/m^3'})"


def _fields(result: Result) -> _Rows:
    rows = [[_label(k), *(f"{v:.6g}" for v in s.values())] for k, s in result.statistics.items()]
    return [["Field", "Min", "Max", "Mean"], *rows]


def _probes(result: Result) -> _Rows:
    rows = [[name, *(f"{v:.6g}" for v in p.values())] for name, p in result.probes.items()]
    return [["Probe", *map(_label, result.fields)], *rows]


def _outlets(result: Result) -> _Rows:
    species = [species.name for species in result.case.species]
    rows = [["Outlet", *map(_label, species)]]
    for name, outlet in result.outlets.items():
        if outlet.concentrations:
            rows.append([name, *(f"{outlet.concentrations[k]:.6g}" for k in species)])
            percent = {k: f"{round(100 * x, 4) + 0:.4f}%" for k, x in outlet.conversion.items()}
            rows.append(["  converted", *(percent.get(k, "") for k in species)])
    return rows


def _electrodes(result: Result) -> _Rows:
    rows = [
        [
            "Electrode",
            "Potential (V)",
            f"Current ({_unit(result)})",
            "Mean (A/m^2)",
            "Error",
            "Share",
        ]
    ]
    for name, electrode in result.electrodes.items():
        error = "" if electrode.current_error is None else f"{electrode.current_error:.2g}"
        lines = [(name, f"{electrode.potential:.6g}", electrode.current, error, "")]
        for reaction, share in electrode.shares.items() if len(electrode.reactions) > 1 else ():
            lines.append((f"  {reaction}", "", electrode.reactions[reaction], "", f"{share:.1%}"))
        rows += [
            [a, b, f"{i:+.7g}", f"{i / electrode.area:+.5g}", *rest] for a, b, i, *rest in lines
        ]
    used = [column for column in zip(*rows, strict=True) if any(column[1:])]
    return [list(row) for row in zip(*used, strict=True)]


def _balances(result: Result) -> _Rows:
    values = [f"{value:.1e}" for value in result.balances.values()]
    return [["Balance", *result.balances], ["unaccounted", *values]]


def _curve(result: Result) -> _Rows:
    assert result.case.study is not None
    rows = [[result.case.study.parameter]]
    for name in result.electrodes:
        rows[0] += [f"{name} (V)", f"{name} ({_unit(result)})"]
    for point in result.points:
        rows.append([f"{point.value:.6g}"])
        for electrode in point.electrodes.values():
            error = "" if electrode.current_error is None else f" +- {electrode.current_error:.1e}"
            rows[-1] += [f"{electrode.potential:.6g}", f"{electrode.current:+.7g}{error}"]
    return rows
