"""Opens gmsh's .geo files."""
