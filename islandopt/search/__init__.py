"""Which islands a run has at each stage, how they share the budget, and the policies of the pipeline."""
