"""Derivatives of outputs by the numbers of a case. docs/theory/derivatives.md has the method."""
