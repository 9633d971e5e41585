"""Searches on models of all evaluations so far, for costly objectives."""
