PYTHON ?= python3
BIN := .venv/bin
PYTEST := $(BIN)/pytest -n 2 --dist worksteal
# The tests that deploy need root and Debian's sshd. Without either they skip.
DEPLOY_TOOLS := $(shell [ $$(id -u) = 0 ] && command -v apt-get >/dev/null && echo .venv/.tools-ssh)
# The tests of pages skip without Chromium, which only root can install.
BROWSER := $(if $(DEPLOY_TOOLS),.venv/.tools-browser)
# The tests of examples/nginx and examples/mqtt skip without Debian's servers.
SERVERS := $(shell command -v apt-get >/dev/null && echo .venv/.tools-nginx .venv/.tools-mosquitto)
SWEEPS := $(filter-out radio-%,$(basename $(notdir $(wildcard launch/sweeps/*.toml))))
INTEL_SWEEPS := sensing-budget sensing-constrained sensing-unconstrained
OUT ?= out/reproduce
AGAINST ?= .venv/0.1.0
CONTENDERS = --peers .venv/peers/bin/python --against "$(AGAINST)"
READINGS = $(if $(INTEL),--readings "$(INTEL)")

.PHONY: compiled demo test tools test-long test-slow test-lowest lint storm fuzz mutants bench bench-soak bench-rest reproduce

demo: .venv/.runtime  ## Choose sensors on generated data, with a process for each agent
	$(BIN)/agentd run sensing

test: compiled  ## Run the tests that need no further tool, in under five minutes on two cores
	$(PYTEST) -m "not slow and not long"

# Real processes mostly wait, and simulations take what they leave of the cores.
test-long: compiled tools  ## Run the rest of what a change must pass: racks, browsers, long series
	nice -n 19 $(PYTEST) -m "long and not processes" & simulated=$$!; \
	$(PYTEST) -m "long and processes"; real=$$?; wait $$simulated && exit $$real

tools: $(DEPLOY_TOOLS) $(BROWSER) $(SERVERS)

test-slow: .venv/.tools-ssh .venv/.tools-guest .venv/.tools-debian13 .venv/.tools-arm .venv/.tools-arm32  ## Test systemd and netem in guests, ARM, and long series
	$(BIN)/pytest -m slow
	$(BIN)/pytest -s tests/slow

test-lowest: .venv/.lowest  ## Test with the oldest version of each dependency that is declared
	.venv/lowest/bin/pytest -n 2 --dist worksteal -m "not slow" --ignore tests/testbed

lint: .venv/.dev  ## Check style, types and the direction of imports
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy --strict
	$(BIN)/lint-imports --no-logo

storm: .venv/.dev  ## Simulate 10,000 random schedules of faults
	$(BIN)/python -m tests.storm --seeds 10000

fuzz: .venv/.dev  ## Fuzz each parser of our own for ten minutes, two at a time
	$(BIN)/pip install --quiet atheris
	$(BIN)/python -m tests.fuzz | xargs -P 2 -I {} $(BIN)/python -m tests.fuzz {} -max_total_time=600

mutants: .venv/.mutmut  ## Break the code of holding and bounds in small ways, and see what tests miss
	$(BIN)/python -m tests.mutants

bench: .venv/.dev .venv/peers/.ready $(AGAINST)  ## Measure agentd beside its peers and release 0.1.0
	$(BIN)/python -m compileall -q agentd "$(AGAINST)/agentd"  # As an installation has them.
	$(BIN)/python -m benchmarks.speed $(CONTENDERS)
	$(BIN)/python -m benchmarks.facility $(CONTENDERS)
	$(BIN)/python -m benchmarks.simulator --against "$(AGAINST)" $(READINGS)
	$(BIN)/python -m benchmarks.footprint idle
	$(MAKE) --no-print-directory --jobs 2 bench-soak bench-rest

# Both mostly wait, so they share the machine.
bench-soak: .venv/.dev
	$(BIN)/python -m benchmarks.footprint soak

bench-rest: .venv/.dev
	$(BIN)/python -m benchmarks.bad_network --against "$(AGAINST)"
	nice $(BIN)/python -m benchmarks.outages $(READINGS)
	nice $(BIN)/python -m benchmarks.knapsacks

.venv/0.1.0: | $(BIN)/python
	git archive --prefix $@/ --output $@.tar 312ac18
	tar --extract --file $@.tar
	rm $@.tar

reproduce: $(SWEEPS:%=reproduce-%)  ## Redraw the papers' figures; INTEL=FILE gives the Intel lab's data

reproduce-%: launch/sweeps/%.toml .venv/.plot
	$(BIN)/agentd sweep $< --out "$(OUT)/$*"

$(INTEL_SWEEPS:%=reproduce-%): reproduce-%: launch/sweeps/%.toml .venv/.plot
ifdef INTEL
	$(BIN)/agentd sweep $< --out "$(OUT)/$*" --set "workload.readings=$(INTEL)"
else
	@echo "$* is skipped: give the Intel lab's temperatures, as in make reproduce INTEL=FILE"
endif

# Under PYTHONDONTWRITEBYTECODE, each process that a test starts would compile agentd again.
compiled: .venv/.dev
	$(BIN)/python -m compileall -q agentd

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

.venv/.lowest: pyproject.toml tests/lowest.py | $(BIN)/python
	$(PYTHON) -m venv --clear .venv/lowest
	$(BIN)/python tests/lowest.py > .venv/lowest/bounds.txt
	.venv/lowest/bin/python -m pip install --quiet --constraint .venv/lowest/bounds.txt --editable '.[dev]'
	touch $@

.venv/.mutmut: | .venv/.dev
	$(BIN)/python -m pip install --quiet 'mutmut>=3.10,<4'
	touch $@

.venv/peers/.ready: benchmarks/peers/requirements.txt | $(BIN)/python
	@command -v mpirun >/dev/null || { echo "Install Open MPI first: apt install openmpi-bin libopenmpi-dev"; exit 2; }
	$(PYTHON) -m venv .venv/peers
	.venv/peers/bin/python -m pip install --quiet --requirement $<
	touch $@

.venv/.tools-%: tests/tools.sh pyproject.toml | .venv/.dev
	tests/tools.sh .venv $*
	touch $@
