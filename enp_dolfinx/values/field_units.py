"""The units by which results tell a concentration and a potential from other fields."""

CONCENTRATION_UNIT = "mol/m^3"
VOLTS = "V"
