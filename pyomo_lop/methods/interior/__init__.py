"""What the barrier methods share: the path, its first point, and restoration."""
