"""Running the settings of `run` or `resume`."""

import sys
from collections.abc import Callable
from pathlib import Path

from ..api import optimize, result_files
from ..api.result import Result
from ..support import platforms
from . import DONE, FAILED, INTERRUPTED, out_folder, output, translate
from .readers import Settings


def launch(given: Settings, remember: Callable[[], None], as_json: bool) -> int:
    result: Result | None = None
    try:
        with output.stdout_reserved(as_json):
            arguments, goal = translate.arguments(given)
            watchers = [out_folder.OutFolder(Path(given["out"]), remember)] if "out" in given else []
            result = optimize.run(arguments, goal, watchers)
    except BaseException as error:
        result = getattr(error, "result", None)
        raise
    finally:
        if isinstance(result, Result) and (result.nfev or "known" in result.tables):
            if "out" in given:  # first, as printing may fail
                with out_folder.warning_if_unwritten("the result's files"):
                    result_files.keep(result, Path(given["out"]))
            print(result_files.json_text(result_files.record(result)) if as_json else result, flush=True)
    if result.stop == "interrupted":
        if "out" in given:
            print(f"Continue with: islandopt resume {platforms.join([given['out']])}", file=sys.stderr)
        return INTERRUPTED
    return DONE if result.success else FAILED
