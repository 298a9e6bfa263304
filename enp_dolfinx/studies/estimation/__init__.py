"""Estimates the error of each output by its adjoint. docs/theory/errors.md has the method."""
