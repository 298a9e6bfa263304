"""Makes a mesh follow the edge of each `where`, and each step of a field."""
