"""The `enp` command."""
