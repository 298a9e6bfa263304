"""Grades intervals, quadrilaterals and hexahedra."""
