"""Estimates the error of each output by its adjoint. docs/theory/errors.md has the method.

Throughout, "low" is the solution's own degree p, and "rich" is degree p + 1. The "correction" is
what the rich degree adds to the solution. The "surplus" of a rich function is its part in the
Legendre modes that the low degree lacks.
"""
