"""The way to `Demands` for those who declare no offers."""

from ..algorithms.offers import Demands as Demands
