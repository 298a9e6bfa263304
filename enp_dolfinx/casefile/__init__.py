"""The case file: a thin layer from TOML to the model."""
