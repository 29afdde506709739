"""What leaves an agent: the masks, the log of it, and the log in plain words."""
