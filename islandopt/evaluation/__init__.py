"""Calling the user's objective: the one gate for its values, time-outs, and external programs."""
