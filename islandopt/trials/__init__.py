"""The record of a run: its evaluations, its proposals, and the ledger that holds them."""
