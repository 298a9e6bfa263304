"""From a mesh file to plain arrays."""
