"""Finite-element building blocks: measures, the DG scheme, constants and compiling."""
