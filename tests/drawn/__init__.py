"""Seeded combinations of features, and the oracle that judges them. `tests/combinations.py` runs any number."""
