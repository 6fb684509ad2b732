PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint storm

demo: .venv/.runtime  ## Choose sensors on generated data, with a process for each agent
	$(BIN)/agentd run sensing

test: .venv/.dev  ## Run the tests
	$(BIN)/pytest -n 2

lint: .venv/.dev  ## Check style, types and the direction of imports
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy --strict
	$(BIN)/lint-imports --no-logo

storm: .venv/.dev  ## Simulate 10,000 random schedules of faults
	$(BIN)/python -m tests.storm --seeds 10000

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.runtime: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/.dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[dev]'
	touch $@ .venv/.runtime
