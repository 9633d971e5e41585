"""What the tests of clusters share."""

import socket
import urllib.request
from pathlib import Path

from support import ROOT

from islandopt.migration import Ring

FILES, TOKEN = ROOT / "cluster", Path.home() / ".ray" / "auth_token"
DE = {"algorithm": "de", "islands": 6, "population": 8, "migration": Ring(3)}


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def get(url):
    request = urllib.request.Request(url, headers={"Authorization": f"Bearer {TOKEN.read_text().strip()}"})
    return urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request)
