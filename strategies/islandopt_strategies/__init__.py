"""Migration strategies for islandopt, to use and to copy."""

from .bandit import Bandit
from .crossbreed import Crossbreed
from .imitate import Imitate
from .refresh import Refresh
from .reset import Reset
from .rewire import Rewire

__all__ = ["Bandit", "Crossbreed", "Imitate", "Refresh", "Reset", "Rewire"]
