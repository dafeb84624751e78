# Each target sets up what it needs in .venv, so Python 3.11 or later and make are enough.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint constraints.txt --no-compile
# pip would compile on one core, and the packages' own tests too. Like pip, pass over a file that fails
COMPILE := $(BIN)/python -m compileall -qq -j 0 -x 'site-packages/.*/tests/' $(VENV)/lib/python*/site-packages || true

.PHONY: demo quick test long compiled lint surface floors bench accuracy clean

demo: $(VENV)/.run
	$(BIN)/ionocast demo $(ARGS)

quick: compiled
	$(BIN)/pytest --numprocesses 2 --dist loadfile -m "not slow and not long" $(ARGS)

# Three on two cores, since the tests of a live service mostly wait
test: compiled
	$(BIN)/pytest --numprocesses 3 --dist loadfile --no-loadscope-reorder -m "not long" $(ARGS)

long: compiled
	$(BIN)/pytest --numprocesses 2 -m long $(ARGS)

# The tests start hundreds of processes, and PYTHONDONTWRITEBYTECODE would have each compile the source anew
compiled: $(VENV)/.test
	@$(BIN)/python -m compileall -q cli clients core service workers

lint: $(VENV)/.test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

surface: $(VENV)/.test
	$(BIN)/python -m tools.check_surface

floors: $(BIN)/python
	$(BIN)/python -m tools.check_floors $(VENV)/floors

bench: $(VENV)/.bench
	$(BIN)/python -m benchmarks $(ARGS)

accuracy: $(VENV)/.test
	$(BIN)/python -m benchmarks.accuracy $(ARGS)

clean:
	rm -rf $(VENV)

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "ionocast needs Python 3.11 or later: set PYTHON")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.run: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) --editable .
	@$(COMPILE)
	@touch $@

# nequick asks for an old NumPy that it does not need, and for a C compiler. Without it, its tests skip.
$(VENV)/.test: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) --editable '.[test,lint]'
	-$(INSTALL) --no-deps nequick
	@$(COMPILE)
	@touch $@ $(VENV)/.run

$(VENV)/.bench: $(VENV)/.test
	$(INSTALL) --editable '.[bench]'
	@$(COMPILE)
	@touch $@
