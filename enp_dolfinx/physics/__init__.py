"""The equations of a case. `entry.py` is the only way in.

docs/theory/architecture.md has a map. All is in SI units, but psi is a potential in units of RT/F,
and charge is counted in moles.
"""
