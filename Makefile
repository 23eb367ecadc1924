PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin

# The tests start many processes, and each would compile every module that it imports.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test pytest quick lint

demo: $(VENV)/.product
	$(BIN)/python examples/demo.py

# Side by side, since each leaves a core idle at times.
test: $(VENV)/.tools
	$(MAKE) --no-print-directory --jobs 2 lint pytest

pytest: $(VENV)/.tools
	$(BIN)/python -m pytest -q -n 2 --dist worksteal

quick: $(VENV)/.tools
	$(BIN)/ruff check .
	$(BIN)/python -m pytest -q -n 2 --dist worksteal -m "not slow"

lint: $(VENV)/.tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.product: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.tools: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --no-compile --editable ".[test]"
	touch $@ $(VENV)/.product
