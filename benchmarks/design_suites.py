"""The problems of `design_problems.py` by suite, with their budgets and peers."""

from typing import NamedTuple


class Suite(NamedTuple):
    evals: int
    batch: int
    peers: str
    tuned: str  # the problems that informed the default
    others: str


SUITES = {
    "batches": Suite(
        160,
        16,
        "random tpe gp",
        "Hartmann PressureVessel Car AgNP",
        "SpeedReducer WeldedBeamSO CantileverBeam HartmannCat P3HT CrossedBarrel",
    ),
    "serial": Suite(
        80,
        1,
        "random tpe gp cobyqa",
        "Hartmann Branin HolderTable ShekelMixed CoCaBOFunc3C AgNP",
        "CoCaBOFunc2C StyblinskiTangMixed EggHolder AutoAM P3HT CrossedBarrel",
    ),
    "constrained": Suite(
        100,
        1,
        "random tpe gp cobyqa",
        "CompressionSpring PressureVessel Car HeatExchanger",
        "SpeedReducer WeldedBeamSO ThreeTruss ReinforcedConcreteBeam",
    ),
    "fronts": Suite(
        100, 1, "random tpe nsga2 gp", "RE21 RE24 RE34 RE37 DiscBrake", "RE22 RE23 RE33 CRE22 BraninCurrin"
    ),
}
