PYTHON ?= python3
BIN := .venv/bin
# The tests that deploy need root and Debian's sshd. Without either they skip.
DEPLOY_TOOLS := $(shell [ $$(id -u) = 0 ] && command -v apt-get >/dev/null && echo .venv/.tools-ssh)
# The tests of pages skip without Chromium, which only root can install.
BROWSER := $(if $(DEPLOY_TOOLS),.venv/.tools-browser)
SWEEPS := $(basename $(notdir $(wildcard launch/sweeps/*.toml)))
INTEL_SWEEPS := sensing-budget sensing-constrained sensing-unconstrained
OUT ?= out/reproduce

.PHONY: demo test test-slow lint storm reproduce

demo: .venv/.runtime  ## Choose sensors on generated data, with a process for each agent
	$(BIN)/agentd run sensing

test: .venv/.dev $(DEPLOY_TOOLS) $(BROWSER)  ## Run the tests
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

reproduce: $(SWEEPS:%=reproduce-%)  ## Redraw the papers' figures; INTEL=FILE gives the Intel lab's data

reproduce-%: launch/sweeps/%.toml .venv/.plot
	$(BIN)/agentd sweep $< --out "$(OUT)/$*"

$(INTEL_SWEEPS:%=reproduce-%): reproduce-%: launch/sweeps/%.toml .venv/.plot
ifdef INTEL
	$(BIN)/agentd sweep $< --out "$(OUT)/$*" --set "workload.readings=$(INTEL)"
else
	@echo "$* is skipped: give the Intel lab's temperatures, as in make reproduce INTEL=FILE"
endif

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.runtime: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/.plot: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[plot]'
	touch $@ .venv/.runtime

.venv/.dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[dev]'
	touch $@ .venv/.runtime .venv/.plot

.venv/.tools-%: tests/tools.sh pyproject.toml | .venv/.dev
	tests/tools.sh .venv $*
	touch $@
