"""What a call asks of the search. The default's islands follow from this alone."""

from dataclasses import dataclass

LONG = 30_000  # evaluations, from which a run repays compiling the kernels of more algorithms


@dataclass(frozen=True)
class Demands:
    dim: int
    evals: int  # the budget; if it is `open_ended`, only a guess
    objectives: int = 1
    open_ended: bool = False  # the run may be stopped at any time
    costly: bool = False  # it is a program or the caller that evaluates, or a choice has no order: models stay longer
    pipelined: bool = False  # all islands must work in the pipeline, whatever their algorithms
    noisy: bool = False
    concurrency: int | None = None
    workers: int | None = None  # the evaluations to keep under way, if that is said or follows from async mode
    constrained: bool = False  # as far as is known beforehand
    residuals: bool = False
    gradients: bool = False  # `jac` is given
    starts: int = 0  # points in x0

    @property
    def under_way(self) -> int:
        return self.workers or 1
