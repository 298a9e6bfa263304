"""Reviews a case before it is solved. A stored case opens without this review."""
