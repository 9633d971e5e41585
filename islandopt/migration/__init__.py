"""Strategies: what moves between islands, and when."""

from . import topologies
from .base import Context, IslandView, Move, Restart, Strategy
from .composed import Migration, OnStagnation, Ring
from .handover import Handover
from .pgoa import WorstReplacement, XorPartner
from .restarts import BasinHopping, CoordinatedRetry

STRATEGIES: dict[str, type[Strategy]] = {
    "ring": Ring,
    "migration": Migration,
    "xor-partner": XorPartner,
    "worst-replacement": WorstReplacement,
    "handover": Handover,
    "coordinated-retry": CoordinatedRetry,
    "basin-hopping": BasinHopping,
}

__all__ = [
    "STRATEGIES",
    "BasinHopping",
    "Context",
    "CoordinatedRetry",
    "Handover",
    "IslandView",
    "Migration",
    "Move",
    "OnStagnation",
    "Restart",
    "Ring",
    "Strategy",
    "WorstReplacement",
    "XorPartner",
    "topologies",
]
