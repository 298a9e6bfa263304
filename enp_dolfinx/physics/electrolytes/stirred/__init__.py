"""A well-stirred bath, whose composition is uniform. The potential is its only field."""
