"""The linear solver of each Newton step."""
