"""The algorithms, one a file, and `AskTell` for writing your own."""

from .base import Algorithm, AskTell, Context, KernelAlgorithm
from .bfss import BFSS
from .cmaes import CMAES
from .coordinate import Coordinate
from .de import DE
from .dfss import DFSS
from .fss import FSS
from .fss_sar import FSSSAR
from .gde3 import GDE3
from .goa import GOA
from .jso import JSO
from .local import Local
from .mofss import MOFSS
from .noisy_cmaes import NoisyCMAES
from .pso import PSO
from .sfo import SFO
from .surrogate import SurrogateCMAES
from .trust import Trust
from .wfss import WFSS
from .woa import WOA
from .woamm import WOAmM

ALGORITHMS: dict[str, type[Algorithm]] = {
    kind.name: kind
    for kind in (
        GOA,
        WOA,
        WOAmM,
        FSS,
        SFO,
        DE,
        JSO,
        CMAES,
        PSO,
        Local,
        Coordinate,
        Trust,
        SurrogateCMAES,
        NoisyCMAES,
        FSSSAR,
        WFSS,
        DFSS,
        BFSS,
        GDE3,
        MOFSS,
    )
}

__all__ = [
    "ALGORITHMS",
    "BFSS",
    "CMAES",
    "DE",
    "DFSS",
    "FSS",
    "FSSSAR",
    "GDE3",
    "GOA",
    "JSO",
    "MOFSS",
    "PSO",
    "SFO",
    "WFSS",
    "WOA",
    "Algorithm",
    "AskTell",
    "Context",
    "Coordinate",
    "KernelAlgorithm",
    "Local",
    "NoisyCMAES",
    "SurrogateCMAES",
    "Trust",
    "WOAmM",
]
