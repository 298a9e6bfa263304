"""Figures, from numbers that one rank has. They leave matplotlib's global state alone."""
