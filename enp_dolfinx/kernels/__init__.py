"""C kernels that are compiled on first use. docs/theory/kernels.md explains them.

The Python and the C share these terms:

- A *block* is the part of the Jacobian for one equation (its row) and one unknown (its column).
- A *batch* is as many cells as a vector register holds numbers. Each cell has one *lane* of it.
- A *side* is a facet of a cell, by its number within that cell.
- An *orientation* is one of the ways in which the sides of two neighbours can lie on each other.
- The *slots* of a function at a point are its value (slot 0), and then its derivative along each
  reference axis. On a side, the first axis is the one that leaves the cell.
- A *flux* is whatever multiplies a slot of the test function, with the quadrature weight in it.
- A *coefficient* of a block is the derivative of a flux by a slot of the block's unknown.
"""
