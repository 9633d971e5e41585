"""Leaving environment variables as the caller had them."""

import contextlib
import os
from collections.abc import Iterator, Mapping


def restore(values: Mapping[str, str | None]) -> None:
    for name, value in values.items():
        if value is None:
            os.environ.pop(name, None)
        else:
            os.environ[name] = value


@contextlib.contextmanager
def environment_kept() -> Iterator[None]:
    """Importing and starting Ray both set variables."""
    before = dict(os.environ)
    try:
        yield
    finally:
        restore({name: before.get(name) for name in os.environ if os.environ[name] != before.get(name)})
