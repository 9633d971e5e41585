"""Builds the reference of every public name with pdoc: `python docs/reference.py FOLDER`."""

import sys
from pathlib import Path

import pdoc
import pdoc.render

import islandopt

MODULES = ["algorithms", "functions", "kernels", "migration", "testing"]

if __name__ == "__main__":
    # pdoc reads a module's own attributes, and these load on first use.
    vars(islandopt).update({name: getattr(islandopt, name) for name in islandopt.__all__})
    pdoc.render.configure(show_source=False)
    pdoc.pdoc("islandopt", *(f"islandopt.{name}" for name in MODULES), output_directory=Path(sys.argv[1]))
