"""Ion-exchange membranes. docs/theory/regions.md has the equations."""
