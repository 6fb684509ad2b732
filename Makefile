PYTHON ?= python3
BIN := .venv/bin
# The tests that deploy need root and Debian's sshd. Without either they skip.
DEPLOY_TOOLS := $(shell [ $$(id -u) = 0 ] && command -v apt-get >/dev/null && echo .venv/.tools-ssh)

.PHONY: demo test test-slow lint storm

demo: .venv/.runtime  ## Choose sensors on generated data, with a process for each agent
	$(BIN)/agentd run sensing

test: .venv/.dev $(DEPLOY_TOOLS)  ## Run the tests
	$(BIN)/pytest -n 2

test-slow: .venv/.tools-ssh .venv/.tools-guest .venv/.tools-arm  ## Test systemd and netem in a guest, and arm64
	$(BIN)/pytest -s tests/slow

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

.venv/.tools-%: tests/tools.sh pyproject.toml | .venv/.dev
	tests/tools.sh .venv $*
	touch $@
