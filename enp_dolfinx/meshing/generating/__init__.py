"""Runs gmsh, and takes its meshes out as plain arrays."""
