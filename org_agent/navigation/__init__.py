"""Routes as a navigation app wants them, and as a GPS records them."""
