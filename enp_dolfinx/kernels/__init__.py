"""C kernels that are compiled on first use. docs/kernels.md explains them."""
