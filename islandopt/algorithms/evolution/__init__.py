"""Differential evolution and CMA-ES."""
