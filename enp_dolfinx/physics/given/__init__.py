"""What a case gives, as UFL on a mesh. Nothing here depends on an unknown."""
