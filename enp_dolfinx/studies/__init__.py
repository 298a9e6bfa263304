"""Whole computations, from a case to a result."""
