PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: run test test-long lint examples notebooks bench bench-short docs site findings wheel-check install

run: install
	$(BIN)/fmgsc run quickstart

test: install
	$(BIN)/pytest -q -n 2

test-long: install
	$(BIN)/pytest -q -n 2 -m long

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

# Each leaves its figure in results/examples.
examples: install
	$(BIN)/python examples/run_all.py

notebooks: install
	$(BIN)/python notebooks/execute.py

bench-short: install
	$(BIN)/python benchmarks/studies.py

bench: bench-short
	$(BIN)/python benchmarks/startup.py
	$(BIN)/python benchmarks/released.py
	$(BIN)/python benchmarks/speed.py
	$(BIN)/python benchmarks/mechanisms.py
	$(BIN)/python benchmarks/training.py
	$(BIN)/python benchmarks/pusch.py
	$(BIN)/python benchmarks/uplink.py
	$(BIN)/python benchmarks/rare.py
	$(BIN)/python benchmarks/memory.py
	$(BIN)/python benchmarks/grouping.py

# Rewrites the reference pages that are generated from the code.
docs: install
	$(BIN)/python docs/generate.py

# The manual as a site, in build/site.
site: install
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build --strict

findings: install
	$(BIN)/python docs/findings.py

wheel-check: install
	bash .ci/wheel-check $(BIN)/python

install: $(VENV)/.installed

$(VENV)/.installed: pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(None if (3, 11) <= sys.version_info < (3, 15) else "Needs Python 3.11 to 3.14, as in: make PYTHON=python3.12")'
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet -c constraints.txt -e ".[dev]"
	touch $@
