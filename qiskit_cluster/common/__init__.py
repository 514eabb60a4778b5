"""Arrays, caches, limits and the algebra of gates, which every layer uses."""
