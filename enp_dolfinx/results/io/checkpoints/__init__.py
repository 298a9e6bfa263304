"""A solution as plain arrays: stored in a checkpoint or in memory, and read back."""
