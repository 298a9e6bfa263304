"""What a solve gives back, and how it is stored."""
