PYTHON ?= python3
VENV ?= .venv
CASES ?= some
BIN := $(VENV)/bin
PIP := $(BIN)/pip install --quiet --disable-pip-version-check --constraint constraints.txt

.PHONY: install demo test lint benchmark study constraints

install: $(VENV)/installed

# pip would compile the libraries on one core, and their own tests too. A file that does not compile is never imported.
define set_up
	@echo "Installing into $(VENV); the first time takes a few minutes."
	test -x $(BIN)/pip || $(PYTHON) -m venv $(VENV)
	$(PIP) --no-compile --editable $(1)
	$(BIN)/python -m compileall -qq -j 0 -x /tests/ $(VENV)/lib src || true
endef

$(VENV)/installed: pyproject.toml constraints.txt
	$(call set_up,.)
	touch $@

$(VENV)/testing: pyproject.toml constraints.txt
	$(call set_up,".[test]")
	touch $(VENV)/installed $@

$(VENV)/developing: pyproject.toml constraints.txt
	$(call set_up,".[dev]")
	touch $(VENV)/installed $(VENV)/testing $@

demo: install
	$(BIN)/crossfoot demo

# This leaves out the outage drills, and two in three of a slow test's cases. `make test CASES=all` runs all, as CI does.
# Four workers keep two cores busy while the tests on a Prefect server wait.
test: $(VENV)/testing
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest --cases $(CASES) --numprocesses 4 --dist loadfile --no-loadscope-reorder

lint: $(VENV)/developing
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# svy gets an environment of its own, so that its dependencies cannot change ours.
.venv-svy/installed:
	$(PYTHON) -m venv .venv-svy
	.venv-svy/bin/pip install --quiet --disable-pip-version-check svy==0.35.0
	touch $@

# So does Banff, which pins older libraries.
.venv-banff/installed:
	$(PYTHON) -m venv .venv-banff
	.venv-banff/bin/pip install --quiet --disable-pip-version-check banff==3.1.3
	touch $@

benchmark: $(VENV)/developing .venv-svy/installed .venv-banff/installed
	$(BIN)/python -m benchmarks.against_svy .venv-svy/bin/python
	$(BIN)/python -m benchmarks.start
	$(BIN)/python -m benchmarks.suppression
	$(BIN)/python -m benchmarks.scale
	$(BIN)/python -m benchmarks.balance
	$(BIN)/python -m benchmarks.households
	$(BIN)/python -m benchmarks.shown
	$(BIN)/python -m benchmarks.editing .venv-banff/bin/python

study: $(VENV)/developing
	$(BIN)/python -m benchmarks.study
	$(BIN)/python -m benchmarks.roundings
	$(BIN)/python -m benchmarks.imputation
	$(BIN)/python -m benchmarks.response_error
	$(BIN)/python -m benchmarks.analyses

# Pin whatever is installed now, after an upgrade has passed the tests.
constraints: $(VENV)/developing
	$(BIN)/pip list --format freeze --exclude crossfoot --exclude pip --exclude setuptools > constraints.txt
