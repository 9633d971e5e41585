"""Searches by the moves of each variable's own kind: for orders, subsets, bits and genomes, and numbers beside them."""
