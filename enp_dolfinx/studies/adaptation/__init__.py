"""Solves on better and better meshes, until a tolerance is met."""
