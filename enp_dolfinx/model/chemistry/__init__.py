"""The species and their reactions."""
