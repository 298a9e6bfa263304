"""The bases of what a case chooses among: transport laws, closures and materials."""
