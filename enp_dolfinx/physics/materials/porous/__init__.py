"""Porous electrodes and separators. docs/theory/regions.md has the equations."""
