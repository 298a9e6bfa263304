"""Corrects a velocity so that it conserves mass exactly. docs/theory/flow.md has the method."""
