"""The physics, written once, in UFL."""
