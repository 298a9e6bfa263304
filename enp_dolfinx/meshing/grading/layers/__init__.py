"""Thin layers of cells on the walls: which are wanted, and how they are built of simplices."""
