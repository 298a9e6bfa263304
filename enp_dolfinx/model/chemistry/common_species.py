"""Charges and diffusivities of common ions and gases, at infinite dilution in water."""

import functools
import re
import unicodedata
from typing import NamedTuple

TABLE_TEMPERATURE = 298.15  # K, of the tables below
ZERO_CELSIUS = 273.15  # K
LIQUID_RANGE = 273.15, 373.15  # K, within which they can be corrected
_DIFFUSIVITY_PER_CONDUCTIVITY = 2.66285e-11  # RT/F² in m²/s, for each S cm²/mol

# By charge: the limiting conductivity for each equivalent, in S cm²/mol. From P. Vanýsek, "Ionic
# conductivity and diffusion at infinite dilution", in the CRC Handbook of Chemistry and Physics.
_ION_CONDUCTIVITIES: dict[int, dict[str, float]] = {
    1: {"H": 349.65, "H3O": 349.65, "Li": 38.66, "Na": 50.08, "K": 73.48, "Rb": 77.8, "Cs": 77.2}
    | {"NH4": 73.5, "Ag": 61.9, "Tl": 74.7},
    2: {"Mg": 53.0, "Ca": 59.47, "Sr": 59.4, "Ba": 63.6, "Mn": 53.5, "Fe": 54.0, "Co": 55.0}
    | {"Ni": 49.6, "Cu": 53.6, "Zn": 52.8, "Cd": 54.0, "Pb": 71.0},
    3: {"Al": 61.0, "Cr": 67.0, "Fe": 68.0, "La": 69.7, "Ce": 69.8},
    -1: {"OH": 198.0, "F": 55.4, "Cl": 76.31, "Br": 78.1, "I": 76.8, "NO3": 71.42, "NO2": 71.8}
    | {"ClO4": 67.3, "ClO3": 64.6, "HSO4": 52.0, "HCO3": 44.5, "H2PO4": 36.0, "CN": 78.0}
    | {"SCN": 66.0, "MnO4": 61.3, "PF6": 56.9},
    -2: {"SO4": 80.0, "SO3": 72.0, "CO3": 69.3, "HPO4": 57.0, "CrO4": 85.0, "S2O3": 85.0},
    -3: {"PO4": 92.8, "Fe(CN)6": 100.9},
    -4: {"Fe(CN)6": 110.4},
}
# In m²/s. From "Diffusion of gases in water", in the same handbook.
_GAS_DIFFUSIVITIES = {"O2": 2.42e-9, "H2": 5.11e-9, "CO2": 1.91e-9, "N2": 2.0e-9, "Cl2": 1.89e-9}
# Protons and hydroxide hop from molecule to molecule, and so do not follow the viscosity. Theirs is
# a + b t, with t in °C, from B. P. Boudreau, Computers & Geosciences 22 (1996) 479.
_HOPPING_FITS = {"H+": (54.4, 1.555), "H3O+": (54.4, 1.555), "OH-": (25.9, 1.094)}


class Tabulated(float):
    """A diffusivity that comes from the table, because the user left it out."""


class TableEntry(NamedTuple):
    name: str  # as the manual spells it
    charge: int
    diffusivity: Tabulated  # in m²/s, at TABLE_TEMPERATURE


def look_up(name: str) -> TableEntry | None:
    """Find a species by any usual spelling, such as SO4^2-, SO42-, SO4-2, SO4-- or SO₄²⁻."""
    return _entries_by_spelling().get(_plain_spelling(name))


def diffusivity_at(entry: TableEntry, temperature: float) -> Tabulated:
    """Return a tabulated species' diffusivity in m²/s at a temperature in K.

    By Stokes and Einstein, D times the viscosity is in proportion to the temperature.
    """
    coldest, hottest = LIQUID_RANGE
    temperature = min(max(temperature, coldest), hottest)  # a solve refuses others
    celsius = temperature - ZERO_CELSIUS
    table_celsius = TABLE_TEMPERATURE - ZERO_CELSIUS
    if entry.name in _HOPPING_FITS:
        a, b = _HOPPING_FITS[entry.name]
        factor = (a + b * celsius) / (a + b * table_celsius)
    else:
        temperature_ratio = temperature / TABLE_TEMPERATURE
        factor = (
            temperature_ratio * _relative_viscosity(table_celsius) / _relative_viscosity(celsius)
        )
    return Tabulated(f"{entry.diffusivity * factor:.12g}")


def _relative_viscosity(celsius: float) -> float:
    """Return the viscosity of water, divided by that at 20 °C.

    From Kestin, Sokolov and Wakeham, J. Phys. Chem. Ref. Data 7 (1978) 941.
    """
    cooling = 20 - celsius
    series = 1.2378 - 1.303e-3 * cooling + 3.06e-6 * cooling**2 + 2.55e-8 * cooling**3
    return float(10 ** (cooling / (celsius + 96) * series))


def ions_with_formula(name: str) -> list[str]:
    """Return the ions that a formula without a charge may mean, such as Fe2+ and Fe3+ for Fe."""
    formula = _plain_spelling(name)
    return [
        _ion_name(formula, charge)
        for charge, conductivities in _ION_CONDUCTIVITIES.items()
        if formula in conductivities
    ]


@functools.cache
def _entries_by_spelling() -> dict[str, TableEntry]:
    """Return the whole table. An ion is listed under each way to write its charge: --, 2- and
    -2."""
    entries = {
        name: TableEntry(name, 0, Tabulated(diffusivity))
        for name, diffusivity in _GAS_DIFFUSIVITIES.items()
    }
    for charge, conductivities in _ION_CONDUCTIVITIES.items():
        sign = "+" if charge > 0 else "-"
        valence = abs(charge)
        for formula, conductivity in conductivities.items():
            # The Nernst-Einstein relation, rounded to four digits.
            diffusivity = Tabulated(f"{_DIFFUSIVITY_PER_CONDUCTIVITY * conductivity / valence:.4g}")
            entry = TableEntry(_ion_name(formula, charge), charge, diffusivity)
            for ending in (sign * valence, f"{valence}{sign}", f"{sign}{valence}"):
                entries[formula + ending] = entry
    return entries


def _ion_name(formula: str, charge: int) -> str:
    """Return an ion's name as the manual spells it: Na+, Cu2+, or after a digit, SO4^2-."""
    sign = "+" if charge > 0 else "-"
    if abs(charge) <= 1:
        return formula + sign
    separator = "^" if formula[-1].isdigit() else ""
    return f"{formula}{separator}{abs(charge)}{sign}"


def _plain_spelling(name: str) -> str:
    """Return the name with plain digits and signs, and without spaces, ^, _, {}, [] or (aq)."""
    typed = unicodedata.normalize("NFKC", name).replace("\N{MINUS SIGN}", "-")
    return re.sub(r"[\s^_{}\[\]]|\(aq\)", "", typed)
