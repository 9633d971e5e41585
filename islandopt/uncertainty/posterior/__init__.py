"""Equally likely parameter sets of a fit."""
