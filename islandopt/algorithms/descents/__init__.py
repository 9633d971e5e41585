"""Local searches, and where they start."""
