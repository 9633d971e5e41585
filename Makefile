VENV ?= .venv
ifeq ($(OS),Windows_NT)
PYTHON ?= python
BIN = $(VENV)/Scripts
else
PYTHON ?= python3
BIN = $(VENV)/bin
endif
# A prefix for the commands that start Ray. CI sets it to a network namespace with only loopback.
ISOLATE ?=
# The share of the exhaustive tests that test-slow and test-share run: its number, or the one that the commit's hash chooses.
SHARE ?= commit

.PHONY: demo test test-slow test-share test-oldest-ray test-all test-lowest lint docs install bytecode bench-install

demo: $(VENV)/.base
	$(ISOLATE) $(BIN)/islandopt run examples/atomic_cluster.py:energy --bounds=-2:2 --dim 39 --max-evals 100000 --workers 2 --seed 1

test: bytecode
	$(ISOLATE) $(BIN)/python -m pytest -n 2 --dist worksteal $(ARGS)

# Three at a time, as many of them mostly wait: kills, clusters, Prometheus, the CUDA compilations, most algorithms, and most of the manual's snippets.
# A share of the exhaustive tests runs among them.
test-slow: bytecode
	$(ISOLATE) $(BIN)/python -m pytest -n 3 --dist worksteal -m "slow and not alone" --share=$(SHARE) $(ARGS)
	$(ISOLATE) $(BIN)/python -m pytest -m alone --share=$(SHARE) $(ARGS)

# That share by itself. One at a time, as it may hold a test that has to run alone.
test-share: bytecode
	$(ISOLATE) $(BIN)/python -m pytest -m exhaustive --share=$(SHARE) --durations 5 $(ARGS)

test-all: bytecode
	$(ISOLATE) $(BIN)/python -m pytest -n 3 --dist worksteal -m "not alone" $(ARGS)
	$(ISOLATE) $(BIN)/python -m pytest -m alone $(ARGS)

# The tests of Ray on its oldest supported version, which is put in front of the newest. ARGS may name others.
test-oldest-ray: ARGS = -m "not slow" tests/test_ray.py
test-oldest-ray: bytecode build/oldest-ray
	PYTHONPATH=$(CURDIR)/build/oldest-ray $(ISOLATE) $(BIN)/python -m pytest $(ARGS)

build/oldest-ray: pyproject.toml | install
	rm -rf $@
	$(BIN)/python -m pip install --quiet --no-deps --target $@ $$($(BIN)/python tests/lowest_versions.py | grep '^ray=')

# The tests, with the lowest version of each dependency that pyproject.toml allows.
test-lowest: install
	$(PYTHON) -m venv build/lowest
	$(BIN)/python tests/lowest_versions.py > build/lowest/constraints.txt
	build/lowest/bin/python -m pip install --quiet -c build/lowest/constraints.txt -e ".[dev]" -e strategies
	$(ISOLATE) build/lowest/bin/python -m pytest -n 2 --dist loadfile $(ARGS)

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# The manual and the reference as one searchable site, which needs no server: build/site/index.html
docs: install
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env --conf-dir docs --doctree-dir build/doctrees . build/site

install: $(VENV)/.dev

# Tests start hundreds of processes. Where Python may not write bytecode, each would compile the package anew.
bytecode: install
	$(BIN)/python -m compileall -q islandopt

bench-install: $(VENV)/.base
	$(BIN)/python -m pip install --quiet -e ".[bench]"

$(VENV)/.base: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet -e .
	touch $@

$(VENV)/.dev: $(VENV)/.base strategies/pyproject.toml
	$(BIN)/python -m pip install --quiet -e ".[dev]" -e strategies
	touch $@
