"""What a mesh has to resolve, and the signs in a solution that it does not."""
