"""The algorithms, one a file, and `AskTell` for writing your own."""

from .base import Algorithm, AskTell, Context, KernelAlgorithm
from .descents.coordinate import Coordinate
from .descents.gauss_newton import GaussNewton
from .descents.hopping import Hopping, Multistart
from .descents.local import Local
from .evolution.cmaes import CMAES
from .evolution.compiled_cmaes import CompiledCMAES, SmallCMAES
from .evolution.de import DE
from .evolution.jso import JSO, ShortJSO
from .evolution.noisy_cmaes import NoisyCMAES
from .fish.bfss import BFSS
from .fish.dfss import DFSS
from .fish.fss import FSS
from .fish.fss_sar import FSSSAR
from .fish.mofss import MOFSS
from .fish.wfss import WFSS
from .fronts.gde3 import GDE3
from .fronts.nsga3 import NSGA3
from .models.bayes import Bayes
from .models.eda import SurrogateEDA
from .models.residual_trust import ResidualTrust
from .models.surrogate import SurrogateCMAES
from .models.trust import Trust
from .structured.anneal import Anneal, Quench
from .structured.genetic import NSGA2, Genetic
from .swarms.goa import GOA
from .swarms.pso import PSO
from .swarms.sfo import SFO
from .swarms.woa import WOA
from .swarms.woamm import WOAmM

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
        Bayes,
        ResidualTrust,
        Trust,
        SurrogateCMAES,
        SurrogateEDA,
        NoisyCMAES,
        FSSSAR,
        WFSS,
        DFSS,
        BFSS,
        GDE3,
        NSGA3,
        MOFSS,
        Anneal,
        Quench,
        Genetic,
        NSGA2,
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
    "NSGA2",
    "NSGA3",
    "PSO",
    "SFO",
    "WFSS",
    "WOA",
    "Algorithm",
    "Anneal",
    "AskTell",
    "Bayes",
    "CompiledCMAES",
    "Context",
    "Coordinate",
    "GaussNewton",
    "Genetic",
    "Hopping",
    "KernelAlgorithm",
    "Local",
    "Multistart",
    "NoisyCMAES",
    "Quench",
    "ResidualTrust",
    "ShortJSO",
    "SmallCMAES",
    "SurrogateCMAES",
    "SurrogateEDA",
    "Trust",
    "WOAmM",
]
