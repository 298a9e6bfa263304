"""Refuses a mesh on which no solution could be trusted."""
