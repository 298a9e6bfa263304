"""Each output as a formula of a few readings, such as integrals and values at points.

An output is named by its path in a point of the summary. The formulas take complex numbers too,
which gives their slopes.
"""

import functools
from collections.abc import Callable, Hashable, Mapping
from typing import Any

import numpy as np

from ....errors import InputError, suggest
from ....model.boundaries import Inlet, Outlet, crossing_species
from ....model.case import conductors_of, electrodes_of, transported_of
from ....model.regions import Membrane
from ....model.rules.chemistry import REACTION_CURRENT, SOLID_POTENTIAL
from ....physics.nernst_planck import NernstPlanck
from ....values.keys import join_key, split_key
from ..acidity import proton_of
from ..readings import outlets_from
from ..regions import RegionReadings

Values = Mapping[Hashable, Any]
Formula = Callable[[Values], Any]
Tree = dict[str, Any]  # its leaves are formulas

_EXTREMES = ("min", "max")


def formula_at(problem: NernstPlanck, path: str, has_flow: bool) -> Formula:
    """`has_flow` says whether the flow is computed."""
    branch: Any = _catalogue(problem, has_flow)
    parts = split_key(path)
    for depth, part in enumerate(parts):
        choices = branch if isinstance(branch, dict) else {}
        if part not in choices:
            within = f" in '{join_key(*parts[:depth])}'" if depth else ""
            raise InputError(f"there is no output '{part}'{within}. {suggest(part, choices)}")
        branch = choices[part]
    if isinstance(branch, dict):
        raise InputError(
            f"'{path}' is not a single number. Add one of its keys. {suggest('', branch)}"
        )
    return branch


def _catalogue(problem: NernstPlanck, has_flow: bool) -> Tree:
    case = problem.case
    fields = [*(species.name for species in transported_of(case)), "potential"]
    fields += [SOLID_POTENTIAL] * bool(problem.solid)
    of_flow = ("pressure_drop", "flow_rate") if has_flow else ()
    tree = {
        "electrodes": {own.name: _electrode(problem, own.name) for own in conductors_of(case)},
        "outlets": {
            b.name: _outlet(problem, b.name) for b in case.boundaries if isinstance(b, Outlet)
        },
        "fluxes": _fluxes(problem),
        "regions": {region.name: _region(problem, region.name) for region in case.regions},
        "fields": {name: _field(problem, name) for name in fields},
        "probes": {probe: {k: _read("probe", probe, k) for k in fields} for probe in case.probes},
        "pH": _acidity(problem),
        "flow": {name: _read("pumping", name) for name in of_flow},
    }
    if problem.solid:
        tree["fields"][REACTION_CURRENT] = {"mean": _field(problem, REACTION_CURRENT)["mean"]}
    return {name: branch for name, branch in tree.items() if branch}


def _read(*key: Hashable) -> Formula:
    return lambda values: values[key]


def _electrode(problem: NernstPlanck, name: str) -> Tree:
    surface = problem.electrodes[name]
    parts = list(surface.densities)

    def total(chosen: list[str], values: Values) -> Any:
        weight = RegionReadings(problem, values).collector_weight(name) if problem.solid else 1
        return weight * sum(values["terminal", name, part] for part in chosen)

    def share(chosen: list[str], among: list[str], values: Values) -> Any:
        """Of the current in its own direction."""
        own = sum(values["terminal", name, part] for part in chosen)
        currents = [values["terminal", name, part] for part in among]
        alike = sum(other for other in currents if (other.real > 0) == (own.real > 0))
        return own / alike if alike else 0.0

    tree = {
        "current": functools.partial(total, parts),
        "potential": _read("potential", name),
        "reactions": {part: functools.partial(total, [part]) for part in parts},
        "shares": {part: functools.partial(share, [part], parts) for part in parts},
    }
    if surface.growth_rates:
        reactions = [*surface.growth_rates], [*surface.overpotentials]
        tree["current_efficiency"] = functools.partial(share, *reactions)
        tree["growth_rate"] = {
            "mean": lambda values: values["growth", name] / values["area", name],
            **{extreme: _read("growth", name, extreme) for extreme in _EXTREMES},
        }
        if problem.time_derivative:
            tree["thickness"] = {k: _read("thickness", name, k) for k in ("mean", *_EXTREMES)}
    return tree


def _outlet(problem: NernstPlanck, name: str) -> Tree:
    case, feeds = problem.case, problem.measured.feed_concentrations
    species = [own.name for own in transported_of(case)]
    inlets = [boundary.name for boundary in case.boundaries if isinstance(boundary, Inlet)]
    fed = [k for k in species if any(feeds[inlet, k] for inlet in inlets)]

    def entry(table: str, k: str, values: Values) -> Any:
        return getattr(outlets_from(values, case)[name], table).get(k, np.nan)

    return {
        "flow_rate": _read("flow", name),
        "concentrations": {k: functools.partial(entry, "concentrations", k) for k in species},
        "conversion": {k: functools.partial(entry, "conversion", k) for k in fed},
    }


def _fluxes(problem: NernstPlanck) -> Tree:
    case = problem.case

    def through(name: str, k: str, values: Values) -> Any:
        return RegionReadings(problem, values).membrane_fluxes()[name][k]

    tree: Tree = {
        boundary.name: {k: _read("crossing", boundary.name, k) for k in crossing_species(boundary)}
        for boundary in case.boundaries
        if crossing_species(boundary)
    }
    for name in (region.name for region in case.regions if isinstance(region, Membrane)):
        tree[name] = {
            s.name: functools.partial(through, name, s.name) for s in transported_of(case)
        }
    return tree


def _region(problem: NernstPlanck, name: str) -> Tree:
    def entry(table: str, keys: tuple[str, ...], values: Values) -> Any:
        found = getattr(RegionReadings(problem, values), table)(name)
        return functools.reduce(lambda branch, key: branch[key], keys, found)

    def leaves(table: str, names: list[str], *above: str) -> Tree:
        return {k: functools.partial(entry, table, (*above, k)) for k in names}

    species = [own.name for own in transported_of(problem.case)]
    currents = problem.pore_walls.currents if problem.pore_walls else {}
    tree: Tree = {
        "means": leaves("means", [*species, "potential"]),
        "reactions": leaves("reactions", [reaction for at, reaction in currents if at == name]),
        "production": leaves("production", species),
        "inflows": {
            source: leaves("inflows", species, source)
            for source in RegionReadings(problem, {}).sources(name)
        },
    }
    if any(isinstance(own, Membrane) and own.name == name for own in problem.case.regions):
        tree["current"] = functools.partial(entry, "current", ())
    return tree


def _field(problem: NernstPlanck, name: str) -> Tree:
    def mean(values: Values) -> Any:
        if name in (SOLID_POTENTIAL, REACTION_CURRENT):
            return RegionReadings(problem, values).solid_means()[name]
        return values["mean", name] / values["volume"]

    return {"mean": mean, **{extreme: _read("extreme", name, extreme) for extreme in _EXTREMES}}


def _acidity(problem: NernstPlanck) -> Tree:
    case = problem.case
    if not (proton := proton_of(case)):
        return {}

    def ph(concentration: Formula) -> Formula:
        def formula(values: Values) -> Any:
            protons = concentration(values)
            return 3 - np.log10(protons) if protons.real > 0 else np.nan

        return formula

    def on_surface(name: str, values: Values) -> Any:
        return values["protons", name] / values["area", name]

    return {
        "min": ph(_read("extreme", proton, "max")),
        "max": ph(_read("extreme", proton, "min")),
        "electrodes": {
            own.name: ph(functools.partial(on_surface, own.name)) for own in electrodes_of(case)
        },
        "probes": {name: ph(_read("probe", name, proton)) for name in case.probes},
    }
