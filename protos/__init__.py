"""What crosses between the coordinator and the agents."""
