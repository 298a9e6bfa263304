"""Linear algebra for the flow. A vector is a NumPy array of this rank's owned entries."""
