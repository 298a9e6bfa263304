"""Finite-element building blocks: measures, the DG scheme, constants and compiling."""

import sys

# UFL and FFCx walk a form by recursion, with several calls for each level. A sum over the species,
# reactions or regions has a level for each term, so Python's default of 1,000 calls is too few.
sys.setrecursionlimit(max(sys.getrecursionlimit(), 10_000))
