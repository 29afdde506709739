"""Reaching the agents: the gRPC server, and the layers for masks and for restarts."""
