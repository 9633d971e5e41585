"""An external program as the objective: its input files, its launch, and the numbers in its output."""
