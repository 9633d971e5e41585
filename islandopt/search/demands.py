"""What a call asks of the search. The default's islands follow from this alone."""

from dataclasses import dataclass

LONG = 30_000  # evaluations, from which a run repays compiling the kernels of more algorithms


@dataclass(frozen=True)
class Demands:
    dim: int
    evals: int  # the budget; if it is `open_ended`, only a guess
    open_ended: bool = False  # the run may be stopped at any time
    costly: bool = False  # it is a program or the caller that evaluates, or a choice has no order: models stay longer
    pipelined: bool = False  # all islands must work in the pipeline, whatever their algorithms
    noisy: bool = False
    concurrency: int | None = None
    lag: int | None = None  # see `Pipelining`
    in_rounds: bool = False  # all points that are out come back together
    constrained: bool = False  # as far as is known beforehand
    residuals: bool = False
    gradients: bool = False  # `jac` is given
    starts: int = 0  # points in x0

    @property
    def under_way(self) -> int:
        """What the islands' batches must add up to. Outside rounds, one is being refilled while the others are out."""
        lag = self.lag or 1
        return lag if self.in_rounds else lag * 3 // 2
