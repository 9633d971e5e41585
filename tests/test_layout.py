"""The rules of docs/architecture.md that a reader relies on."""

import ast
import graphlib
import inspect
import re

import pytest
from support import ROOT

import islandopt
from islandopt.algorithms import ALGORITHMS
from islandopt.api.arguments import declarations, reference
from islandopt.api.options import Options, SearchOptions
from islandopt.cli.settings import BY_NAME
from islandopt.storage import archive, schema

PACKAGE = ROOT / "islandopt"
PATHS = {".".join(p.relative_to(PACKAGE).with_suffix("").parts): p for p in PACKAGE.rglob("*.py")}


def imports(module):
    """Every import of the package's own modules, inside functions and for type checkers too."""
    for node in ast.walk(ast.parse(PATHS[module].read_text("utf-8"))):
        if isinstance(node, ast.ImportFrom) and node.level:
            base = [*module.split(".")[: -node.level], *filter(None, [node.module])]
            for alias in node.names:
                names = (".".join(parts) for parts in ([*base, alias.name], [*base, alias.name, "__init__"], base))
                yield next((name for name in names if name in PATHS), ".".join([*base, "__init__"]))


def test_imports_point_down_the_table_in_the_manual():
    table = (ROOT / "docs" / "architecture.md").read_text("utf-8").partition("| Package |")[2].partition("\n\n")[0]
    layers = [name for row in table.splitlines()[2:] for name in re.findall(r"`(\w+)`", row.split("|")[1])]
    modules = [module for module in PATHS if not module.startswith("__")]
    assert set(layers) == {module.split(".")[0] for module in modules}
    for module in modules:
        for target in set(imports(module)) - {"__init__"}:
            assert layers.index(module.split(".")[0]) <= layers.index(target.split(".")[0]), (module, target)


def test_no_import_goes_in_a_circle():
    modules = [module for module in PATHS if not module.endswith("__init__")]
    order = graphlib.TopologicalSorter({module: set(imports(module)) for module in modules}).static_order()
    assert set(modules) <= set(order)


def test_code_is_generated_in_one_module_alone():
    assert [name for name, path in PATHS.items() if re.search(r"\b(exec|eval)\(", path.read_text("utf-8"))] == [
        "kernels.dispatch"
    ]


def test_signature_help_and_flags_follow_from_the_declarations():
    assert list(inspect.signature(islandopt.maximize).parameters) == list(declarations())
    assert inspect.getdoc(islandopt.minimize).endswith(reference())  # the copy in the source
    assert {*Options.__annotations__, "fun", "bounds"} == set(declarations())
    assert {*SearchOptions.__annotations__, "bounds"} == {n for n, d in declarations().items() if d.about.ask_tell}
    for name, declared in declarations().items():
        assert ((declared.about.key or name) in BY_NAME) == (declared.about.text is not None)


@pytest.mark.parametrize("name", ALGORITHMS)
@pytest.mark.slow
def test_the_state_of_each_algorithm_is_what_the_schema_says(tmp_path, name):
    """If this fails, a name on users' disks has changed: see the head of storage/schema.py."""
    assert set(schema.ALGORITHM_STATE) == set(ALGORITHMS)
    kind = ALGORITHMS[name]
    run = islandopt.minimize if not kind.multi_objective else islandopt.pareto
    run = islandopt.least_squares if kind.needs_residuals else run
    options = {"n_objectives": 2} if kind.multi_objective else {"integrality": name == "bfss"}
    f = (lambda x: x[:2]) if kind.multi_objective else (lambda x: ((x - 0.3) ** 2).sum() + x[0] * x[1])
    run(f, [(0, 1)] * 3, x0=[1, 1, 0], algorithm=name, max_evals=600, seed=1, checkpoint=tmp_path / name, **options)
    island = archive.read(max((tmp_path / name).glob("*.npz")), schema.Checkpoint).islands[0]
    stored = {*island.arrays, *(island.ask_tell.attributes if island.ask_tell else ())}
    assert stored == {*schema.ISLAND_ARRAYS.split(), *schema.ALGORITHM_STATE[name].split()}
