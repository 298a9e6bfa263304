"""Grades a mesh toward its electrodes and edges. docs/theory/adaptation.md has the method."""
