"""The result, and what is read off a run: its history, its front, and a fit's statistics."""
