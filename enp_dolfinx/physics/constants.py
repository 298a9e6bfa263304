"""Physical constants, exact in the SI since 2019."""

_AVOGADRO = 6.02214076e23
FARADAY = _AVOGADRO * 1.602176634e-19  # C/mol
GAS_CONSTANT = _AVOGADRO * 1.380649e-23  # J/(mol K)

CHARGE = "charge"  # the name of its account, beside those of the species


def thermal_voltage_at(temperature: float) -> float:
    """RT/F, in V."""
    return GAS_CONSTANT * temperature / FARADAY
