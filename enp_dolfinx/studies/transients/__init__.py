"""A transient's results: at the ends of steps, and between them."""
