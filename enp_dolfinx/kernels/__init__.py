"""C kernels that are compiled on first use. docs/theory/kernels.md explains them."""
