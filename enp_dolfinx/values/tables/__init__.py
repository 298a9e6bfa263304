"""The curve through the rows of a table in time."""
