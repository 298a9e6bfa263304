"""The solvers of Roy, Andrej and Beck (2023)."""
