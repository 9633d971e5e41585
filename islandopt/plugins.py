"""Finding strategies, algorithms and objectives by name, by entry point, or in a file."""

import ast
import importlib
import importlib.util
import inspect
import re
import sys
from collections.abc import Mapping
from dataclasses import dataclass
from importlib.metadata import EntryPoint, entry_points
from pathlib import Path
from types import ModuleType
from typing import Generic, TypeVar

from .algorithms import ALGORITHMS, Algorithm
from .migration import STRATEGIES, Strategy
from .support import checks
from .support.describe import digest
from .support.errors import IslandoptError, PluginError, UsageError

Plugin = TypeVar("Plugin", Algorithm, Strategy)
_CALL = re.compile(r"(.*?\w)\(([^:]*)\)")


@dataclass(frozen=True)
class Registry(Generic[Plugin]):
    kind: str
    base: type[Plugin]
    built_in: Mapping[str, type[Plugin]]
    group: str  # of entry points
    attributes: tuple[str, ...] = ()  # of the class, which may be set like the constructor's arguments

    def available(self) -> dict[str, type[Plugin] | PluginError]:
        """Classes by name. A plug-in that does not load is there as its error."""
        found: dict[str, type[Plugin] | PluginError] = dict(self.built_in)
        for point in entry_points(group=self.group):
            try:
                found.setdefault(point.name, self._load(point))
            except PluginError as error:
                found.setdefault(point.name, error)
        return found

    def _load(self, point: EntryPoint) -> type[Plugin]:
        which = f"the {self.kind} plug-in {point.name!r} ({point.value})"
        try:
            loaded = point.load()
        except (Exception, SystemExit) as error:
            raise PluginError(f"{which} does not load: {error!r}") from error
        if not (isinstance(loaded, type) and issubclass(loaded, self.base)):
            raise PluginError(f"{which} is no subclass of {self.base.__name__}")
        return loaded

    def is_built_in(self, given: object) -> bool:
        """Whether all of it is ours. A strategy that is composed of parts may hold the user's functions."""
        made: object = self.create(given)
        ours = [type(made), *(part for part in vars(made).values() if callable(part))]
        return all(getattr(part, "__module__", "").startswith("islandopt.") for part in ours)

    def reference(self, kind: type[Plugin]) -> str:
        """Text from which `referred_to` finds the class again."""
        return next(
            (name for name, ours in self.built_in.items() if ours is kind), f"{kind.__module__}:{kind.__qualname__}"
        )

    def referred_to(self, reference: str) -> type[Plugin]:
        """A class that is loaded need not be importable: it may have been defined in a function, or a notebook."""
        kinds = [self.base]
        for kind in kinds:
            kinds += kind.__subclasses__()
        found: object = next((kind for kind in reversed(kinds) if self.reference(kind) == reference), None)
        if not found and "<locals>" in reference:
            raise UsageError(
                f"the run has the {self.kind} {reference}, whose class is defined in a function that has not been "
                "called yet; call that function first, and then resume"
            )
        found = found or self._find(reference)
        if not (isinstance(found, type) and issubclass(found, self.base)):
            raise UsageError(f"{reference} is no subclass of {self.base.__name__}")
        return found

    def _find(self, name: str) -> object:
        if ":" in name:
            return load(name)
        if name.lower() in self.built_in:
            return self.built_in[name.lower()]
        points: dict[str, EntryPoint] = {point.name: point for point in entry_points(group=self.group)}
        return self._load(points[checks.one_of(self.kind, name, [*self.built_in, *points])])

    def create(self, given: object, /, **settings: object) -> Plugin:
        """An instance, from one itself, a class, a name or `file.py:Class`. Text may end in `(name=value, ...)`."""
        if isinstance(given, str):
            name = given.strip()
            if call := _CALL.fullmatch(name):
                name, settings = call[1], {**_settings(given, call[2]), **settings}
            given = self._find(name)
        if isinstance(given, type) and issubclass(given, self.base):
            accepted: Mapping[str, inspect.Parameter] = inspect.signature(given).parameters
            attributes = {n: settings.pop(n) for n in self.attributes if n in settings and n not in accepted}
            for name in settings:
                if name not in accepted and not any(p.kind is p.VAR_KEYWORD for p in accepted.values()):
                    hint = checks.suggest(name, list(dict.fromkeys((*accepted, *self.attributes))))
                    raise UsageError(f"{self.kind} {given.__name__} has no setting {name!r}. {hint}")
            try:
                made = given(**settings)
            except IslandoptError:
                raise
            except Exception as error:
                raise PluginError(f"{self.kind} {given.__name__} cannot be created: {error!r}") from error
            for name, value in attributes.items():
                if name in vars(made):  # its constructor works it out from other settings
                    raise UsageError(
                        f"{self.kind} {given.__name__} has no setting {name!r}. {checks.suggest(name, accepted)}"
                    )
                setattr(made, name, value)
            return made
        if not isinstance(given, self.base):
            raise UsageError(f"each {self.kind} must be a name or a subclass of {self.base.__name__}, not {given!r}")
        return given


algorithms = Registry("algorithm", Algorithm, ALGORITHMS, "islandopt.algorithms")
strategies = Registry("strategy", Strategy, STRATEGIES, "islandopt.strategies", ("every", "elites", "delayed_by"))


def name_in(text: str) -> str:
    """Without any settings."""
    return call[1] if (call := _CALL.fullmatch(text.strip())) else text.strip()


def _settings(whole: str, arguments: str) -> dict[str, object]:
    """Python literals; a bare word stands for itself as a string, or for true or false."""
    try:
        call = ast.parse(f"f({arguments})", mode="eval").body
        if not isinstance(call, ast.Call) or call.args:
            raise ValueError
        words = {"true": True, "false": False}
        return {
            str(k.arg): words.get(k.value.id, k.value.id)
            if isinstance(k.value, ast.Name)
            else ast.literal_eval(k.value)
            for k in call.keywords
        }
    except (SyntaxError, ValueError):
        raise UsageError(f"cannot read the settings in {whole!r}; write them as in ring(every=5)") from None


def load(reference: str) -> object:
    """The object that `file.py:name` or `package.module:name` refers to."""
    place, _, name = reference.rpartition(":")
    if place.endswith(".py") and not Path(place).is_file():
        raise UsageError(f"{reference}: there is no file {place}")
    try:
        found: object = (
            _import_file(Path(place).absolute()) if place.endswith(".py") else importlib.import_module(place)
        )
    except (Exception, SystemExit) as error:
        raise PluginError(f"{place} does not load: {error!r}") from error
    for part in name.split("."):
        if not hasattr(found, part):
            options = [key for key, value in vars(found).items() if callable(value) and not key.startswith("_")]
            raise UsageError(f"{place} has no {name!r}. {checks.suggest(name, options)}")
        found = getattr(found, part)
    return found


def _import_file(path: Path) -> ModuleType:
    """Import as `python file.py` would find its neighbours, and under its own name where that is free."""
    if str(path.parent) not in sys.path:
        sys.path.append(str(path.parent))
    importlib.invalidate_caches()
    if "." not in path.stem:
        loaded = sys.modules.get(path.stem)
        spec = getattr(loaded, "__spec__", None) if loaded else importlib.util.find_spec(path.stem)
        if spec and spec.origin and Path(spec.origin).absolute() == path:
            return importlib.import_module(path.stem)
    import cloudpickle

    name = f"_user_{digest(bytes(path))}"
    if name not in sys.modules:
        spec = importlib.util.spec_from_file_location(name, path)
        assert spec and spec.loader
        sys.modules[name] = importlib.util.module_from_spec(spec)
        try:
            spec.loader.exec_module(sys.modules[name])
        except BaseException:
            del sys.modules[name]
            raise
        cloudpickle.register_pickle_by_value(sys.modules[name])  # no worker can import it by that name
    return sys.modules[name]
