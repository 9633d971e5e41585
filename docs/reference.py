"""Builds the reference of every public name with pdoc: `python docs/reference.py FOLDER`."""

import re
import sys
from pathlib import Path

import pdoc
import pdoc.docstrings
import pdoc.render

import islandopt
import islandopt.kernels


def markdown(text, *_):
    """Our docstrings list arguments as `name: meaning`, one to a line."""
    text = re.sub(r"^ *([a-z][a-z0-9_, ]{0,45}): ", r"\n- **\1**: ", text, flags=re.MULTILINE)
    return re.sub(r"^ {4,}", "  ", text, flags=re.MULTILINE)


if __name__ == "__main__":
    # pdoc reads only a module's or a class's own attributes. The module's load on first use.
    islandopt.__all__.append("kernels")
    vars(islandopt).update({name: getattr(islandopt, name) for name in islandopt.__all__})
    islandopt.__all__.remove("integrations")
    base = islandopt.Result.__base__
    islandopt.Result.__annotations__ = base.__annotations__
    for name in (name for name in vars(base) if not name.startswith("_")):
        setattr(islandopt.Result, name, vars(base)[name])
    pdoc.docstrings.convert = markdown
    pdoc.render.configure(show_source=False)
    pdoc.pdoc("islandopt", output_directory=Path(sys.argv[1]))
