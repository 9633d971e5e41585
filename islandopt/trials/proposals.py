"""The ledger's entry for each time that a search was asked. With the results, these are enough to repeat the search."""

from dataclasses import dataclass

import numpy as np


@dataclass
class Proposal:
    serial: int  # its place among the run's proposals
    told: list[int]  # the trials whose results the search had been told since the one before, in that order
    wanted: int | None  # the trials asked for; None leaves that to the islands
    outlook: int  # see `SearchState.outlook`
    first: int  # the number of the first trial that was handed out
    islands: list[int]  # of each such trial
    x: np.ndarray  # a row each

    @property
    def end(self) -> int:
        """The trials handed out up to and with this."""
        return self.first + len(self.islands)
