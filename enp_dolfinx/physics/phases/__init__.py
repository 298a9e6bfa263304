"""What fills the cell and has unknowns of its own."""
