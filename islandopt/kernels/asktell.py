"""The bookkeeping of an island whose algorithm is a NumPy ask/tell class. It is alone in its `Core`."""

from . import engine
from . import layout as at
from .engine import copy
from .layout import Core
from .phases import kernel
from .ranking import better


@kernel
def absorb(core: Core, k: int, batch: int) -> None:
    """Keep the best points seen as the population of an island whose algorithm has none of its own."""
    count, score = core.count[k], core.score[k]
    for i in range(batch):
        row = count[at.SIZE]
        if row < len(score):
            count[at.SIZE] += 1
        else:
            row = 0
            for other in range(1, len(score)):
                if not better(score[other], score[row], 0.0):
                    row = other
            if not better(core.trial_score[k, i], score[row], 0.0):
                continue
        copy(core.trial[k, i], core.x[k, row])
        copy(core.trial_score[k, i], score[row])


def collect(core: Core, batch: int) -> bool:
    """Count the scores that came, and say whether the batch is complete."""
    count = core.count[0]
    if engine.outstanding(core, 0, batch, False) != engine.COMPLETE:
        return False
    if count[at.RESTART] > at.FORCED:  # the rows hold the migrants for a restart, which the batch must not displace
        return True
    if count[at.RESTART]:
        count[at.RESTART] = count[at.SIZE] = 0
        count[at.RESTARTS] += 1
    absorb(core, 0, batch if core.score.shape[2] == 2 else 0)  # with several objectives the algorithm chooses
    return True


def open_iteration(core: Core) -> bool:
    return engine.open_iteration(core, 0)
