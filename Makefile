# Every target does its own set-up, in a virtual environment inside the checkout.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --no-compile $(CONSTRAINTS) --editable
# Three processes suit two cores, because many tests wait on a cluster.
PYTEST := $(BIN)/pytest -n 3 --dist worksteal

# Each simulator process imports distmc, which takes twice as long without cached bytecode.
unexport PYTHONDONTWRITEBYTECODE

.NOTPARALLEL:
.PHONY: demo test lint pytest test-slow test-lowest test-install benchmarks image

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

# One stamp for each extra of pyproject.toml.
.PRECIOUS: $(VENV)/%.installed
$(VENV)/%.installed: pyproject.toml | $(BIN)/python
	$(INSTALL) ".[$*]"
	touch $@

demo: $(VENV)/examples.installed
	PATH="$(abspath $(BIN)):$$PATH" sh examples/demo.sh

test: lint pytest

lint: $(VENV)/lint.installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

pytest: $(VENV)/test.installed
	$(PYTEST) -m "not slow"

# The long tests on real systems, such as Slurm and sshd.
test-slow: $(VENV)/test.installed
	$(BIN)/pytest -m slow

# The tests, with each run-time dependency at the least version that pyproject.toml admits.
test-lowest:
	mkdir -p build
	sed -n '/^dependencies/,/^]/s/ *"\(.*\)>=\(.*\)",/\1==\2/p' pyproject.toml > build/lowest.txt
	$(MAKE) pytest VENV=$(VENV)-lowest CONSTRAINTS="--constraint build/lowest.txt"

# The README's example, from a wheel and from git. Set PYTHON to try another interpreter.
test-install:
	$(PYTHON) tests/check_install.py

benchmarks: $(VENV)/benchmarks.installed
	$(BIN)/python -m benchmarks

image:
	deploy/check-image.sh
