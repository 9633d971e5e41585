"""Sphinx's settings for `make docs`. The README is the site's first page, and its table of pages is the navigation."""

import inspect
import re
from importlib import import_module
from pathlib import Path

import islandopt

project = html_title = "islandopt"
release = islandopt.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc"]
root_doc = "README"
include_patterns = ["README.md", "docs/*.md", "strategies/README.md"]
exclude_patterns = [".venv", "build"]
html_theme = "furo"
html_search_scorer = str(Path(__file__).with_name("search_scorer.js"))
html_show_copyright = html_copy_source = False
templates_path = ["templates"]
html_additional_pages = {"index": "index.html"}
myst_heading_anchors = 3
smartquotes = False
default_role = "literal"  # docstrings mark code as Markdown does
autodoc_typehints = "none"
autodoc_inherit_docstrings = False
autodoc_member_order = "bysource"
toc_object_entries_show_parents = "hide"

REFERENCE = "docs/reference"
# The classes whose methods users call or write. Those of the others are called by the engine.
WITH_MEMBERS = {"Result", "Optimizer", "Comparison", "Function", "Strategy", "IslandView", "Context"}
WITH_MEMBERS |= {"Algorithm", "AskTell", "KernelAlgorithm"}
ARGUMENT = re.compile(r" *([a-z][a-z0-9_, ]{0,45}): (.*)")


def navigation(readme):
    """A group of the sidebar for each row of the README's table that names a group of readers."""
    groups = []
    for group, pages in re.findall(r"^\|(.*?)\|(.*?)\|", readme.partition("\n## The manual\n")[2], re.MULTILINE):
        if title := re.search(r"\*\*(.+)\*\*", group):
            groups.append((title[1], []))
        if groups:
            groups[-1][1].extend(re.findall(r"\]\(([\w/-]+)\.md\)", pages))
    return "".join(
        f"\n```{{toctree}}\n:hidden:\n:caption: {title}\n\n" + "\n".join(pages) + "\n```\n" for title, pages in groups
    )


def public_names(module):
    own = [name for name, value in vars(module).items() if getattr(value, "__module__", "") == module.__name__]
    return [name for name in getattr(module, "__all__", own) if not name.startswith("_")]


def entries(heading):
    """For a heading that names a module: an entry for each of its public functions and classes."""
    module = import_module(heading[1])
    named = {name: getattr(module, name) for name in public_names(module)}
    lines = [f".. currentmodule:: {module.__name__}"]
    functions = [name for name, value in named.items() if inspect.isfunction(value)]
    lines += [f".. autofunction:: {name}" for name in sorted(functions, key=lambda name: name != "minimize")]
    for name, value in named.items():
        if inspect.isclass(value):
            options = "\n   :members:" * (name in WITH_MEMBERS)
            options += "\n   :inherited-members:" * (name == "Result")  # its fields are in a base class
            lines.append(f".. autoclass:: {name}{options}")
    return heading[0] + "\n\n```{eval-rst}\n" + "\n\n".join(lines) + "\n```\n"


def complete_page(app, name, source):
    if name == root_doc:
        source[0] += navigation(source[0])
    elif name == REFERENCE:
        source[0] = re.sub(r"^## `(islandopt[\w.]*)`$", entries, source[0], flags=re.MULTILINE)


def list_arguments(app, what, name, value, options, lines):
    """Our docstrings list arguments as `name: meaning`, each on a new line. They become a list with bullets."""
    written, listing = [], False
    for line in lines:
        if argument := ARGUMENT.fullmatch(line):
            written += [""] * (not listing) + [f"- **{argument[1]}**: {argument[2]}"]
            listing = True
        elif listing and line.startswith(" "):
            written.append(f"  {line.strip()}")
        else:
            written += [""] * listing + [line]
            listing = False
    lines[:] = [*written, ""]


def setup(app):
    app.connect("source-read", complete_page)
    app.connect("autodoc-process-docstring", list_arguments)
