"""Variables whose value takes several coordinates, one kind a file: its class, and the kernels of its moves."""

from .arrays import Array, Bits
from .base import Kind
from .genome import Genome
from .permutation import Permutation
from .subset import Subset

__all__ = ["Array", "Bits", "Genome", "Kind", "Permutation", "Subset"]
