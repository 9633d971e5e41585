"""Comparing configurations over problems and seeds: the runs, their statistics, and what a paper needs of them."""
