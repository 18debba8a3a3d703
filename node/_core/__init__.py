"""The whole node with no I/O: what it signs, what it does unasked, and its journal."""
