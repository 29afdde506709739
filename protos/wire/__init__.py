"""Messages as bytes: on the network, and in a checkpoint."""
