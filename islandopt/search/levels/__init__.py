"""A search with a `Fidelity`: coarse islands work on corrected values, and their best points are promoted."""
