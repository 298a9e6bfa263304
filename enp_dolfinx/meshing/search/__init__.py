"""Finds the cells that hold given points, or narrow features of a given field."""
