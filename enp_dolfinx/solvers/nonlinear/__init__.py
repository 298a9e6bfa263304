"""Newton's method, and the continuation that takes over where it fails."""
