"""From a description of a mesh to a distributed, refined DOLFINx mesh."""
