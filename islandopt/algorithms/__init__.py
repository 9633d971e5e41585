"""The algorithms, one a file, and `AskTell` for writing your own."""

from .base import Algorithm, AskTell, Context, KernelAlgorithm
from .bfss import BFSS
from .cmaes import CMAES
from .compiled_cmaes import CompiledCMAES, SmallCMAES
from .coordinate import Coordinate
from .de import DE
from .dfss import DFSS
from .fss import FSS
from .fss_sar import FSSSAR
from .gauss_newton import GaussNewton
from .gde3 import GDE3
from .goa import GOA
from .hopping import Hopping, Multistart
from .jso import JSO, ShortJSO
from .local import Local
from .mofss import MOFSS
from .noisy_cmaes import NoisyCMAES
from .nsga3 import NSGA3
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
        CompiledCMAES,
        SmallCMAES,
        ShortJSO,
        Hopping,
        Multistart,
        PSO,
        Local,
        GaussNewton,
        Coordinate,
        Trust,
        SurrogateCMAES,
        NoisyCMAES,
        FSSSAR,
        WFSS,
        DFSS,
        BFSS,
        GDE3,
        NSGA3,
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
    "NSGA3",
    "PSO",
    "SFO",
    "WFSS",
    "WOA",
    "Algorithm",
    "AskTell",
    "CompiledCMAES",
    "Context",
    "Coordinate",
    "GaussNewton",
    "Hopping",
    "KernelAlgorithm",
    "Local",
    "Multistart",
    "NoisyCMAES",
    "ShortJSO",
    "SmallCMAES",
    "SurrogateCMAES",
    "Trust",
    "WOAmM",
]
