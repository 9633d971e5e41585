"""The default with one of its parts taken out."""

import contextlib
from unittest import mock

from islandopt.search import roles

ABLATIONS = ["no-bayes", "no-trust", "no-surrogate-cmaes"]


@contextlib.contextmanager
def without(name):
    with mock.patch.object(roles, "TABLE", [row for row in roles.TABLE if f"no-{row.algorithm}" != name]):
        yield
