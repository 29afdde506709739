PYTHON ?= python3
VENV ?= .venv
BYTECODE ?= --compile-bytecode
BIN = $(VENV)/bin

.PHONY: demo setup test lint bench

demo: $(VENV)/.has-core
	$(BIN)/fleetshift demo --out out/demo

setup: $(VENV)/.has-test $(VENV)/.has-core

# The demo first: it compiles the kernels once, instead of once per worker.
test: setup demo
	$(BIN)/pytest -n auto --maxprocesses 4 --dist loadgroup $(TESTS)

lint: $(VENV)/.has-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(VENV)/.has-bench
	$(BIN)/python -m benchmarks $(BENCH)

$(BIN)/uv:
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet uv

EXTRAS_test = [test,lint]
EXTRAS_bench = [bench]
$(VENV)/.has-%: pyproject.toml fleetshift/__init__.py | $(BIN)/uv
	$(BIN)/uv pip install --quiet $(BYTECODE) --python $(BIN)/python --editable ".$(EXTRAS_$*)"
	touch $@
