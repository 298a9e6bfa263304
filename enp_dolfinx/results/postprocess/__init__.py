"""What is derived from a solution: fields in SI units, integrals, profiles and sections."""
