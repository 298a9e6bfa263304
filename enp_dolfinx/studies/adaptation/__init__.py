"""Solves on better and better meshes, until a tolerance is met.

docs/theory/adaptation.md has the method. A "pass" is a solve at one "resolution", which is a mesh
with a degree. The "given" mesh is the case's own, and the "graded" ones are those that a run makes.
"""
