"""The papers' set-ups, with their algorithms as published."""

from typing import NamedTuple

from ..algorithms import FSS, GOA, SFO, Algorithm, WOAmM
from ..migration import Strategy, WorstReplacement, XorPartner


class Preset(NamedTuple):
    """Values for the arguments of these names."""

    algorithm: Algorithm
    islands: int
    population: int
    migration: list[Strategy]


PRESETS = {
    "pgoa": Preset(GOA(invariant=False), 8, 10, [XorPartner(), WorstReplacement()]),
    "woamm": Preset(WOAmM(invariant=False), 4, 32, []),
    "mtfss": Preset(FSS(barycentre="mtfss"), 1, 30, []),
    "dsfo": Preset(SFO(invariant=False), 1, 30, []),
}
