"""Flags that are given more than once. argparse would keep the last, and drop the others in silence."""

import argparse
import sys
from collections.abc import Sequence
from typing import Any

from . import readers
from .settings import BY_NAME

# Each of these takes a list with commas, to which a repeat adds.
_LISTS = ("bounds", "init_bounds", "earlier", "resources", "integrality", "objective_names")
_SEEN = "flags_seen"  # the attribute of the options that holds those which have been given


class Store(argparse.Action):
    """For a flag with one value. A later number overrides an earlier one, as scripts rely on that, but says so."""

    def __call__(
        self,
        parser: argparse.ArgumentParser,
        options: argparse.Namespace,
        value: str | Sequence[Any] | None,
        flag: str | None = None,
    ) -> None:
        seen, earlier = vars(options).setdefault(_SEEN, set()), getattr(options, self.dest, None)
        if flag and self.dest in seen:
            if self.dest in ("x0", "points"):
                value = readers.Repeated(
                    [*earlier, value] if isinstance(earlier, readers.Repeated) else [earlier, value]
                )
            elif self.dest in _LISTS:
                value = f"{earlier},{value}"
            elif value != earlier:
                twice = f"{flag} is given twice, as {earlier} and as {value}"
                if not self._is_number():
                    hint = ". A study file can list several steps" if self.dest == "command" else ""
                    parser.exit(2, f"islandopt: error: {twice}; give it once{hint}\n")
                print(f"islandopt: {twice}; the last counts", file=sys.stderr)
        seen.add(self.dest)
        setattr(options, self.dest, value)

    def _is_number(self) -> bool:
        return self.type is int or (self.dest in BY_NAME and BY_NAME[self.dest].read is readers.number)


def watch(parser: argparse.ArgumentParser) -> None:
    """Have the flags that are added to `parser` from now on look out for repeats."""
    for action in None, "store":
        parser.register("action", action, Store)
