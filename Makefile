PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PIP := $(BIN)/pip install --quiet --disable-pip-version-check --constraint constraints.txt

.PHONY: install demo test lint benchmark study constraints

install: $(VENV)/installed

$(VENV)/installed: pyproject.toml constraints.txt
	@echo "Installing into $(VENV); the first time takes a few minutes."
	$(PYTHON) -m venv $(VENV)
	$(PIP) --editable .
	touch $@

$(VENV)/developing: $(VENV)/installed
	$(PIP) --editable ".[dev]"
	touch $@

demo: install
	$(BIN)/crossfoot demo

test: $(VENV)/developing
	$(BIN)/pytest --numprocesses 2 --dist loadfile

lint: $(VENV)/developing
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Pin whatever is installed now, after an upgrade has passed the tests.
constraints: $(VENV)/developing
	$(BIN)/pip list --format freeze --exclude crossfoot --exclude pip --exclude setuptools > constraints.txt
