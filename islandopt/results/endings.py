"""The values of a result's `stop`, in words."""

ENDINGS = {
    "exhausted": "The space is exhausted: every point in it has been evaluated",
    "max_evals": "The evaluation budget is spent",
    "max_cost": "The cost budget is spent",
    "max_iter": "The last iteration is done",
    "max_time": "The time is up",
    "target": "The target is reached",
    "stalled": "The best point has stopped improving",
    "callback": "The callback stopped the run",
    "interrupted": "The run was interrupted",
    "error": "The run ended with an error",
    "running": "The run has not ended",
}
UNENDED = ("interrupted", "error", "running")
