"""The default with one of its parts taken out."""

import contextlib
from dataclasses import replace
from unittest import mock

from islandopt.search import roles

ABLATIONS = ["no-bayes", "no-trust", "no-surrogate-cmaes", "no-coordinate", "no-models"]


@contextlib.contextmanager
def without(name):
    table = [row for row in roles.TABLE if f"no-{row.algorithm}" != name]
    if name == "no-trust":  # the surrogate opens in its place
        table = [replace(row, first=roles.DESCENT) if row.first == roles.MODELS else row for row in table]
    limits = {"_FRONT_MODELS": 0, "_FRONT_ROUNDS": 0} if name in ("no-bayes", "no-models") else {}
    limits |= {"_MOST_MODELLED": 0, "_MOST_QUADRATIC": 0} if name == "no-models" else {}
    with mock.patch.multiple(roles, TABLE=table, **limits):
        yield
