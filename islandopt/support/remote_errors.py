"""Carrying an exception between processes."""

import pickle
import traceback
from typing import Any


class RemoteTraceback(Exception):
    """The traceback of an exception that was raised in another process."""


class PackedError:
    """An exception packed so that its type, attributes and traceback reach another process."""

    def __init__(self, error: BaseException) -> None:
        self.text = "".join(traceback.format_exception(error))
        self.summary = f"{type(error).__name__}: {error}"
        self.whole = _dump(error)
        self.kind = _dump(type(error))
        self.args = _dump(error.args)
        self.attributes = {name: _dump(value) for name, value in vars(error).items()}

    def unpack(self) -> BaseException:
        error, args = _undump(self.whole), _undump(self.args)
        # Pickle calls the constructor with `args`, which fails or garbles where it takes something else.
        if not isinstance(error, BaseException) or repr(error.args) != repr(args):
            kind = _undump(self.kind) or RuntimeError
            error = kind.__new__(kind)
            error.args = args if args is not None and kind is not RuntimeError else (self.summary,)
        vars(error).update({name: _undump(value) for name, value in self.attributes.items()})
        error.__cause__ = RemoteTraceback(f"\n{self.text}")
        return error


def _dump(value: object) -> bytes | None:
    import cloudpickle

    try:
        return cloudpickle.dumps(value)
    except Exception:
        return None


def _undump(data: bytes | None) -> Any:
    try:
        return pickle.loads(data) if data else None
    except Exception:
        return None
