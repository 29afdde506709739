"""What the coordinator and an agent must work out alike."""
