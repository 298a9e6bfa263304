"""Refuses what a case gives, where it takes the mesh to tell that it is wrong."""
