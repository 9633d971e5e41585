"""What the algorithms of this family share."""

from ...kernels import Evaluate, Island, Rows, State, kernel, stream
from ...problem.kinds import compiled
from ...problem.kinds.move import FAMILIES
from ...support import checks
from ..base import KernelAlgorithm
from ..common import settle, unseeded
from ..offers import Demands

_TO_COMPARE = 200  # With fewer evaluations a coordinate, islands' short turns would not show which move is best.


@kernel
def scatter(s: State, i: int) -> None:
    compiled.scatter(s.trial[i], s.box, s.start_box, stream(s, i))


def moves_for(d: Demands) -> list[str]:
    """Those that are worth an island each. They differ only in how they vary an order."""
    return list(FAMILIES[:-1] if d.orders and d.evals >= _TO_COMPARE * d.dim else FAMILIES[-1:])


class Varying(KernelAlgorithm):
    structured = True
    cuda = False
    first = (Rows(scatter, unseeded), Evaluate(count=unseeded), Island(settle))

    def __init__(self, move: str = "any") -> None:
        self.move = checks.one_of("move", move, FAMILIES)

    def parameters(self) -> dict[str, float]:
        return {"family": float(FAMILIES.index(self.move))}

    @property
    def label(self) -> str:
        return super().label + f"(move={self.move!r})" * (self.move != "any")
