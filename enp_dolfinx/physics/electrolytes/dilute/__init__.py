"""A dilute solution, in which every concentration is a field."""
