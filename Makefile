# Another interpreter, in an environment of its own: make test PYTHON=python3.13 VENV=/tmp/nivp-3.13
PYTHON ?= python3
VENV ?= .venv
CORES ?= all
CONFIG ?= config.yaml

BIN := $(VENV)/bin
# The tools for development are installed only for the targets that need them.
INSTALLED := $(VENV)/.installed
DEVELOPING := $(VENV)/.developing
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --compile \
	--constraint envs/constraints.txt --editable

.PHONY: run test test-slow bench accuracy lint docs develop

run: $(INSTALLED)
	$(BIN)/snakemake --cores $(CORES) --configfile "$(CONFIG)"

test: $(DEVELOPING)
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest --numprocesses 2 --dist loadfile

test-slow: $(DEVELOPING)
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest --numprocesses 2 -m slow

bench: $(INSTALLED)
	$(BIN)/python benchmarks/velocity.py

accuracy: $(INSTALLED)
	$(BIN)/python benchmarks/accuracy.py

lint: $(DEVELOPING)
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/snakemake --lint

docs: $(INSTALLED)
	$(BIN)/python -m nivp.config.manual docs/config.md

develop: $(DEVELOPING)

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and \
		"nivp needs Python 3.11 or later. Name one: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)

$(INSTALLED): pyproject.toml envs/constraints.txt | $(BIN)/python
	@echo "Installing nivp into $(VENV)"
	$(INSTALL) .
	$(BIN)/python -m compileall -q nivp
	@touch $@

$(DEVELOPING): $(INSTALLED)
	$(INSTALL) '.[dev]'
	@touch $@
