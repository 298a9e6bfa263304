"""Reads the formats for which we have no better reader than meshio."""
