"""An agent as a process of its own, which dials the coordinator and survives a restart."""
