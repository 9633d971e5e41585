"""Swarms from the papers: gannets, whales, sailfish and particles."""
