"""The preconditioners of the diagonal blocks: line Gauss-Seidel and low-order multigrid."""
