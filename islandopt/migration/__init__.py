"""Strategies: what moves between islands, and when."""

from . import topologies
from .adaptive import Adaptive
from .base import (
    Action,
    Arrival,
    Context,
    Evaluated,
    IslandView,
    LevelView,
    Move,
    Reconfigure,
    Restart,
    Retire,
    Spawn,
    Strategy,
)
from .composed import Migration, OnStagnation, Ring
from .handover import Handover
from .pgoa import WorstReplacement, XorPartner
from .promotion import Promotion
from .restarts import BasinHopping, CoordinatedRetry

STRATEGIES: dict[str, type[Strategy]] = {
    "ring": Ring,
    "adaptive": Adaptive,
    "migration": Migration,
    "xor-partner": XorPartner,
    "worst-replacement": WorstReplacement,
    "handover": Handover,
    "promotion": Promotion,
    "coordinated-retry": CoordinatedRetry,
    "basin-hopping": BasinHopping,
}

__all__ = [
    "STRATEGIES",
    "Action",
    "Adaptive",
    "Arrival",
    "BasinHopping",
    "Context",
    "CoordinatedRetry",
    "Evaluated",
    "Handover",
    "IslandView",
    "LevelView",
    "Migration",
    "Move",
    "OnStagnation",
    "Promotion",
    "Reconfigure",
    "Restart",
    "Retire",
    "Ring",
    "Spawn",
    "Strategy",
    "WorstReplacement",
    "XorPartner",
    "topologies",
]
