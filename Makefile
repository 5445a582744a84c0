PYTHON ?= python3
BIN := .venv/bin

# A file's tests stay in one process, where they share their fixtures and compiled kernels.
PYTEST := $(BIN)/pytest -n auto --maxprocesses 4 --dist loadfile
CORE := tests/patterns tests/charts tests/audit tests/test_package.py tests/test_released.py

.PHONY: demo test quick coverage lint ruff docs score

demo: .venv/core
	$(BIN)/xsop demo

test: .venv/dev
	$(PYTEST)

quick: .venv/dev
	$(PYTEST) -m 'not slow' $(CORE)

coverage: .venv/dev
	$(PYTEST) --cov --cov-report term --cov-report html $(ARGS)

lint: ruff
	$(BIN)/mypy

ruff: .venv/dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .

# This also runs the notebooks.
docs: .venv/dev
	PATH="$(CURDIR)/$(BIN):$$PATH" $(BIN)/sphinx-build -W --keep-going -q docs docs/_build

score: .venv/dev
	$(BIN)/python benchmarks/score.py $(ARGS)

# The pip that comes with Python 3.11 takes minutes longer to choose the versions.
$(BIN)/python:
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --upgrade pip

.venv/core: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[dev]'
	touch $@
