"""What the variants of fish school search share: each has several sets of rules."""

from collections.abc import Mapping
from typing import ClassVar

from ...support import checks
from ..base import Phases
from .fss import FSS


class Variant(FSS):
    """`rules="authors"` are those of its authors' code. `"own"` were designed for islandopt from its description."""

    forms: ClassVar[Mapping[str, tuple[Phases, Phases]]]  # by rules: the start, and an iteration
    rules: str

    def choose(self, rules: str) -> None:
        self.rules = checks.one_of("rules", rules, self.forms)

    def program(self) -> tuple[Phases, Phases]:
        return self.forms[self.rules]
