"""Three ways to carry the same messages: in one process, on Ray, and over gRPC."""
