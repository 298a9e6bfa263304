"""A discrete problem that knows no physics. It is all that the solvers see."""
