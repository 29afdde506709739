"""Stubs of the .proto files one folder up. `python scripts/stubs.py` writes them."""
