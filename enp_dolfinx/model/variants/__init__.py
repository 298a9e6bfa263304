"""Makes one case from another."""
