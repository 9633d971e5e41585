"""The values of genomes. An island holds only numbers, so it holds each one's key."""

import hashlib
from collections import deque
from collections.abc import Mapping

import numpy as np

KEYS = 2**50  # Kernels round a coordinate exactly up to this size.

Texts = dict[int, str]  # JSON, by key


class Library:
    """A key follows from its text, so a genome that is made twice is one point, in any process."""

    def __init__(self) -> None:
        self.texts: Texts = {}
        self.coordinates: list[int] = []  # those that hold keys
        self._unstored: deque[int] = deque()  # the keys that the ledger's file has yet to be given

    def key_of(self, text: str) -> int:
        key = int.from_bytes(hashlib.blake2b(text.encode(), digest_size=8).digest()) % KEYS
        while self.texts.get(key, text) != text:
            key = (key + 1) % KEYS
        if key not in self.texts:
            self.texts[key] = text
            self._unstored.append(key)
        return key

    def update(self, texts: Mapping[int, str]) -> None:
        """With those of a file, or of the process that made them."""
        self.texts.update(texts)

    def of(self, x: np.ndarray) -> Texts:
        """What another process needs in order to decode these snapped points."""
        keys = x[..., self.coordinates].ravel().tolist() if self.coordinates else ()
        return {int(key): self.texts[int(key)] for key in keys}

    def take_unstored(self) -> Texts:
        """Those that have been made since the last call. Another thread may make more meanwhile."""
        keys = [self._unstored.popleft() for _ in range(len(self._unstored))]
        return {key: self.texts[key] for key in keys}
