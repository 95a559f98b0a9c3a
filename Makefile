PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test test-slow lint bench

demo: $(VENV)/.installed
	$(BIN)/agentqdc run demos/circuits/qft5.qasm --qpus 2 --scheme cat

test: $(VENV)/.installed-test
	$(BIN)/pytest -q -n 2

test-slow: $(VENV)/.installed-test
	$(BIN)/pytest -q -m slow --timeout 3600

lint: $(VENV)/.installed-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# The peers get an environment of their own, on a Python that SeQUeNCe accepts if there is one.
NEWER = $(firstword $(foreach each,python3.12 python3.13,$(shell $(each) -c "" 2>/dev/null && echo $(each))) $(PYTHON))
BENCH_PYTHON ?= $(NEWER)

bench:
	$(MAKE) VENV=.venv-bench PYTHON=$(BENCH_PYTHON) .venv-bench/.installed-bench
	.venv-bench/bin/python benchmarks/run_all.py $(ONLY)

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(0 if sys.version_info >= (3, 11) else "agentqdc needs Python 3.11 or later (3.11 to 3.13 are tested): make PYTHON=python3.12 ...")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/python
	@echo "Installing the libraries, which takes a minute or two the first time."
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.installed-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@
