"""What the user describes, as frozen data. Nothing here needs DOLFINx."""
