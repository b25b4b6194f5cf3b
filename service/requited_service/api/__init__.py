"""The HTTP layer: routes, keys, limits and errors."""
