"""Islands and evaluations on Ray actors."""

from ...support.environment import environment_kept

with environment_kept():
    import ray  # noqa: F401
