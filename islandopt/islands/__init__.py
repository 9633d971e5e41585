"""A host and its islands: stepping them, and their snapshots."""
