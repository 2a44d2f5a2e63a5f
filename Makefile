PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
# Modules are compiled as they are first imported, which is far fewer than pip would compile.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test lint stub benchmarks test-versions

demo: $(VENV)/.installed
	$(BIN)/ambient-dask demo demo

test: $(VENV)/.tools
	$(BIN)/pytest -n 2 --dist loadfile

lint: $(VENV)/.tools
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

# After a method gains a public function.
stub: $(VENV)/.tools
	$(BIN)/python -m tests.release.stub

benchmarks: $(VENV)/.tools
	$(BIN)/python -m benchmarks

# The tests with the lowest and the newest libraries, on the oldest and the newest Python. It needs uv.
test-versions:
	.ci/test-versions

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --no-compile --editable .
	touch $@

$(VENV)/.tools: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --no-compile --editable '.[test,lint]'
	touch $@ $(VENV)/.installed
