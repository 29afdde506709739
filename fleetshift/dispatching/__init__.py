"""`dispatch`: a fleet's dispatcher behind HTTP."""
