"""Outputs: the numbers of a point, as functions of the solution that can be differentiated."""
