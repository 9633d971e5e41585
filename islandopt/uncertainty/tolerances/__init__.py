"""Designs whose parts scatter: the chance that a part meets its constraints, and the best design that is reliable."""
