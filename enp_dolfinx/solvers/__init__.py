"""Newton's method, and the linear solvers inside it."""
